"""Wrong verdicts, by the rule in `benchmarks.outcomes`."""

from collections import Counter

from benchmarks.outcomes import Outcome, attempt
from benchmarks.problems import traps

from . import modes


class Verdicts:
    params = ("free", "box")
    param_names = ("where",)
    unit = "runs"
    timeout = 600

    def setup(self, where: str) -> None:
        modes.require("dense")
        if where == "box":
            modes.require_bounds()
        forms = [form for form in traps.load() if form.name.endswith(where)]
        self.count = Counter(attempt(form, "conictr")[0] for form in forms)

    def track_false_successes(self, where: str) -> int:
        return self.count[Outcome.FALSE_SUCCESS]

    def track_not_right(self, where: str) -> int:
        return self.count.total() - self.count[Outcome.RIGHT]
