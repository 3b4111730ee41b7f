"""The exact working state of a run, and a copy of it that is never torn."""

import numpy as np

from conictr.checkpoint.file import Entries, as_section, section
from conictr.engine.state import ROWS
from conictr.inquiry import packed, unpacked
from conictr.solver import Solver


def working_arrays(solver: Solver) -> Entries:
    """Return every array that a run's future depends on. Writing to them restores a run."""
    run = solver.run
    arrays = run._asdict()
    del arrays["vectors"]
    arrays |= as_section("vectors", dict(zip(ROWS, run.vectors, strict=True)))
    return arrays | as_section("model", solver.memory())


def fits(solver: Solver, arrays: Entries) -> bool:
    """Say whether saved arrays have the names, shapes and fields of this run's."""

    def layout(entries: Entries) -> dict[str, object]:
        return {name: (array.shape, array.dtype.names) for name, array in entries.items()}

    solver.make_room(section(arrays, "model"))
    fixed = {name: array for name, array in arrays.items() if not name.startswith("replies/")}
    return layout(fixed) == layout(working_arrays(solver))


def overwrite(solver: Solver, arrays: Entries) -> None:
    """Give a run the working state in `arrays`, which must fit."""
    solver.make_room(section(arrays, "model"))
    for name, array in working_arrays(solver).items():
        array[...] = arrays[name]
    solver.replay(unpacked(section(arrays, "replies")))


class Backup:
    """The working state as the last evaluation left it.

    Ctrl-C, or an error in a user's component, can stop a run between any two kernels. At every
    moment either the run or this copy is whole, and `_whole` says which.

    The copy precedes the work on the next step. So it holds no verdict that a limit has caused,
    and a run that resumes from it with a higher limit is the run that never met the lower one.
    In the midst of a check, the run is as the check began, and the replies so far are kept too.
    """

    def __init__(self, solver: Solver) -> None:
        self._solver, solver.keeps_replies = solver, True
        self._copies: Entries = {}
        self.renew()

    def renew(self, *_: object) -> None:
        """Copy the state of a run that is whole. This observes the run, just after its history."""
        self._whole = False
        arrays = working_arrays(self._solver)
        if arrays.keys() != self._copies.keys():  # a run with terms has others once it has begun
            self._copies = {name: _packed(array) for name, array in arrays.items()}
        for name, array in arrays.items():
            self._copies[name][...] = array
        history = self._solver.history
        self._lengths = len(history.rows), len(history.iterates)
        self._replies = self._solver.replies, len(self._solver.replies)
        self._whole = True

    def arrays(self) -> Entries:
        """Return the copy, by name."""
        if not self._whole:
            self.renew()
        replies, count = self._replies
        return self._copies | as_section("replies", packed(replies[:count]))

    def roll_back(self) -> None:
        """Undo whatever the run has done since. Its caches are then stale, so it must not go on."""
        overwrite(self._solver, self.arrays())
        history, (rows, iterates) = self._solver.history, self._lengths
        del history.rows[rows:], history.iterates[iterates:]


def _packed(array: np.ndarray) -> np.ndarray:
    """Return room for a copy, without the padding of a record, whose bytes are arbitrary."""
    fields = [(name, array.dtype[name]) for name in array.dtype.names or ()]
    return np.empty(array.shape, fields or array.dtype)
