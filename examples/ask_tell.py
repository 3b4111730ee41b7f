"""Minimize a function that lives behind a queue, where some evaluations fail."""

import math
import queue
import threading

import numpy as np

import conictr

requests: queue.Queue = queue.Queue()
replies: queue.Queue = queue.Queue()


def laboratory() -> None:
    """Measure a cost for each pair of concentrations. A negative one spoils the experiment."""
    while (x := requests.get()) is not None:
        replies.put(None if x.min() <= 0 else float(np.sum([50, 2] * x - np.log(x))))


threading.Thread(target=laboratory, daemon=True).start()

optimizer = conictr.Optimizer([0.6, 0.6])
failures = 0
while not optimizer.done:
    requests.put(optimizer.ask())
    cost = replies.get()
    failures += cost is None
    optimizer.tell(math.nan if cost is None else cost)  # no gradient, so it asks for differences
requests.put(None)

result = optimizer.result()
print(result.message)
print(f"x = {result.x.round(6)} after {result.nfev} experiments, of which {failures} failed")
