"""The conic models: which there are, and which one a run gets."""

from typing import TYPE_CHECKING, Any

from conictr.models.dense import new_dense
from conictr.models.protocol import Model

if TYPE_CHECKING:
    from conictr.options import Options

MODEL_NAMES = ("auto", "sr1-bfgs", "bfgs")


def make_model(n: int, options: "Options", second: Any) -> Model:
    """Return the model for one run in n variables."""
    return new_dense(n, options.conic is not False, options.model != "bfgs", options.hess_inv0)
