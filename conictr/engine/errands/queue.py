"""Which errand is under way, and how far it is through its round of points."""

from conictr._jit import jitable
from conictr.engine.state import Record, record_type

NO_ERRAND, DIFFERENCES, AUDIT, PROBES = range(4)
UNDER_WAY = -1  # the finding of an errand that waits for more values

QUEUE = record_type(("errand", "i8"), ("count", "i8"), ("answered", "i8"))


@jitable
def open_round(q: Record, errand: int, count: int) -> None:
    """Ask for points that do not depend on one another's values, so that workers can share them."""
    q.errand, q.count, q.answered = errand, count, 0


@jitable
def close(q: Record) -> None:
    """Return to the main path."""
    q.errand, q.count, q.answered = NO_ERRAND, 0, 0
