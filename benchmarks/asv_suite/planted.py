"""Wrong verdicts and calls on planted problems, by the rule in `benchmarks.planted_runs`."""

from collections import Counter
from statistics import geometric_mean

from benchmarks.outcomes import Outcome
from benchmarks.planted_runs import attempt

from . import modes

SEEDS = range(1000)


class Planted:
    timeout = 1200

    def setup_cache(self) -> tuple[Counter, float]:
        modes.require_bounds()
        runs = [attempt(seed) for seed in SEEDS]
        return Counter(run.outcome.name for run in runs), geometric_mean(run.calls for run in runs)

    def track_false_successes(self, found: tuple[Counter, float]) -> float:
        return 100 * found[0][Outcome.FALSE_SUCCESS.name] / len(SEEDS)

    track_false_successes.unit = "%"

    def track_not_right(self, found: tuple[Counter, float]) -> float:
        return 100 - 100 * found[0][Outcome.RIGHT.name] / len(SEEDS)

    track_not_right.unit = "%"

    def track_mean_calls(self, found: tuple[Counter, float]) -> float:
        return found[1]

    track_mean_calls.unit = "calls"
