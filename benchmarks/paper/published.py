"""Tables 1 to 4 of Salahi (2016), from MATLAB R2015b on a 2.6 GHz Mac mini."""

from typing import NamedTuple

from . import generator


class Row(NamedTuple):
    n: int
    seconds: float  # the generalized Newton method
    F: float | None = None
    sdp_seconds: float | None = None
    sdp_accuracy: float | None = None


class Table(NamedTuple):
    density1: float
    density2: float
    c_is_a: bool
    rows: list[Row]

    def instance(self, n, seed):
        return generator.instance(n, self.density1, self.density2, seed, self.c_is_a)


# Where the paper starts and stops its Algorithm 1.
NEWTON = {"alpha0": 1.0, "tol": 1e-6}

TABLES = {
    1: Table(0.1, 1.0, False, [
        Row(100, 0.6, None, 3.9, 2.9e-9),
        Row(200, 0.9, None, 19.9, 1.3e-8),
        Row(300, 1.4, None, 84.1, 1.9e-9),
        Row(400, 2.2, None, 222.8, 4.2e-9),
    ]),
    2: Table(0.001, 0.1, False, [
        Row(2000, 6.4, 1.5e-11),
        Row(4000, 16.4, 1.3e-11),
        Row(6000, 33.4, 7.1e-10),
        Row(8000, 61.6, 5.5e-12),
    ]),
    3: Table(0.0001, 0.01, False, [
        Row(2000, 4.6, 4.5e-8),
        Row(4000, 14.1, 8.3e-7),
        Row(6000, 19.4, 7.3e-10),
        Row(8000, 31.1, 7.4e-10),
        Row(10_000, 56.9, 3.1e-9),
    ]),
    4: Table(0.0001, 0.01, True, [
        Row(2000, 2.1, 4.5e-11),
        Row(4000, 4.3, 2.7e-9),
        Row(6000, 7.1, 1.3e-11),
        Row(8000, 9.2, 1.4e-10),
        Row(10_000, 16.7, 1.1e-7),
        Row(15_000, 29.3, 1.6e-7),
        Row(20_000, 61.3, 1.4e-7),
    ]),
}  # fmt: skip
