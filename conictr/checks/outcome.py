"""What a check is told of the run besides its `Place`, and what it answers."""

from dataclasses import dataclass

from conictr._jit import Array
from conictr.checks.place import Mask, Point
from conictr.reasons import Reason


@dataclass(frozen=True)
class Case:
    """Why a check is due, and what the run can say of itself."""

    notice: int  # the phase that calls for it
    met: int  # the stopping test that holds, if one does
    on_trust: bool  # that is `gtol`, which takes the gradient on trust
    content: bool  # it is some tolerance of the user's own
    measure: bool  # the Hessian is asked for
    curvature: Array | None  # the model's, to `glance` by

    knows_noise: bool  # it is given, or was measured at this very point
    in_noise: bool  # the verdict would rest on it
    surprise: float  # the error of an audit that has just failed, or 0
    unverified: bool  # the gradient is given, and no short step has borne it out
    coarse: bool  # it is by differences, which could be finer

    in_pit: bool  # f has kept falling while it grew far steeper
    vanished: bool  # it has fallen by a steady share to nothing
    matters: float  # a change in f that shows a variable to matter
    f_least: float  # of the iterates
    nfev: int
    noises: int  # how often the run has had to steer by a louder one
    moves: int  # on the word of earlier checks
    rough_moves: int  # of those, beside a kink or an edge


@dataclass(frozen=True)
class Verdict:
    """The run ends. All but the reason is for its message and its result."""

    reason: Reason
    noise: float = 0.0  # if the verdict is about that
    running: Mask | None = None  # the variables that are running off
    flat: Mask | None = None  # those that f does not determine
    partial: bool = False  # only some directions were surveyed
    matrices: tuple[Array, Array] | None = None  # the inverse Hessian and the Hessian


@dataclass(frozen=True)
class GoOn:
    """The run goes on."""

    noise: float | None = None  # as it was measured at the centre, if it was
    lower: Point | None = None  # the point to go on from
    roots: tuple[Array, Array] | None = None  # of the curvature there, from `survey.roots_of`
    stalled: bool = False  # the units and the differences had failed
    rough: bool = False  # f has a kink or an edge here
    refine: bool = False  # the centre's gradient is to be taken by finer differences
