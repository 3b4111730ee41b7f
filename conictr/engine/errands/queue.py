"""Which errand is under way, and how far it is through its round of points."""

from conictr._jit import jitable
from conictr.engine.state import Record, record_type

NO_ERRAND, DIFFERENCES, AXIAL, AUDIT, NOISE_TABLE, SURVEY, SEARCH, RETRACE = range(8)
UNDER_WAY = -1  # the finding of an errand that waits for more values

QUEUE = record_type(
    ("errand", "i8"),
    ("count", "i8"),
    ("answered", "i8"),
    ("with_gradient", "?"),  # each point of the round needs one
    ("interrupted", "i8"),  # this and the next two are of the round that waits for a gradient
    ("interrupted_count", "i8"),
    ("interrupted_answered", "i8"),
)


@jitable
def open_round(q: Record, errand: int, count: int) -> None:
    """Ask for points that do not depend on one another's values, so that workers can share them."""
    q.errand, q.count, q.answered, q.with_gradient = errand, count, 0, False


@jitable
def close(q: Record) -> None:
    """Return to the main path."""
    open_round(q, NO_ERRAND, 0)


@jitable
def suspend(q: Record) -> None:
    """Set the present round aside, if there is one."""
    q.interrupted, q.interrupted_count, q.interrupted_answered = q.errand, q.count, q.answered


@jitable
def resume(q: Record) -> None:
    """Go back to the round that was set aside."""
    open_round(q, q.interrupted, q.interrupted_count)
    q.answered, q.with_gradient = q.interrupted_answered, q.errand != NO_ERRAND
