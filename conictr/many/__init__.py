"""Many problems at once.

`interface` checks the call and makes a `batch`. A compiled objective is wrapped by `adapter` and
solved by `driver`, which `local` runs on threads; any other is solved row by row. `executors`
spreads chunks of either kind over processes or machines.
"""
