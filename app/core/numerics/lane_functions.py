"""exp, log and log-gamma of lanes. The C library would take them one lane at a time."""

import math

import numpy as np

from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import part
from app.core.numerics.lanes import (
    WIDTH,
    Lanes,
    exponent_of,
    lane,
    mantissa_of,
    nearest_whole,
    power_of_two,
    rough_inverse_root,
    same,
    size_of,
    where,
    with_lane,
)

_LOG_TWO, _ROOT_TWO = math.log(2), math.sqrt(2)
_REACH = 700.0
_TAYLOR = tuple(1 / math.factorial(k) for k in range(12))
_TAYLOR_OF_TWO = tuple(c * _LOG_TWO**k for k, c in enumerate(_TAYLOR))
HALF_LOG_TWO_PI = math.log(2 * math.pi) / 2


@part
def exp(x: Lanes) -> Lanes:
    """e^x in each lane. It is 2^k times a Taylor series."""
    k = nearest_whole(x * (1 / _LOG_TWO))
    value = _polynomial(x - k * _LOG_TWO, _TAYLOR) * power_of_two(k)
    return where(size_of(x) < _REACH, value, where(x < 0, 0, math.nan))


@part
def exp2_factors(x: Lanes) -> tuple[Lanes, Lanes]:
    """Two factors of 2^x, for finite x. The first, a power of 2, is ready long before the other."""
    k = nearest_whole(x)
    scale = where(size_of(x) < _REACH / _LOG_TWO, power_of_two(k), where(x < 0, 0, math.nan))
    return scale, _polynomial(x - k, _TAYLOR_OF_TWO)


@part
def _polynomial(r: Lanes, c: tuple[float, ...]) -> Lanes:
    """The sum of 12 terms c[i] r^i, taken in pairs so that they need not wait for each other."""
    r2 = r * r
    r4 = r2 * r2
    low = (c[0] + c[1] * r) + r2 * (c[2] + c[3] * r)
    middle = (c[4] + c[5] * r) + r2 * (c[6] + c[7] * r)
    high = (c[8] + c[9] * r) + r2 * (c[10] + c[11] * r)
    return low + r4 * middle + r4 * r4 * high


@part
def log(x: Lanes) -> Lanes:
    """ln x in each lane. NaN unless x is positive and well within range.

    It is k ln 2 + 2 artanh s, with s small.
    """
    k = exponent_of(x * _ROOT_TWO)
    m = x * power_of_two(0 - k)
    s = (m - 1) / (m + 1)
    s2 = s * s
    s4 = s2 * s2
    even = 1 + s4 * (1 / 5 + s4 * (1 / 9 + s4 * (1 / 13 + s4 * (1 / 17))))
    odd = 1 / 3 + s4 * (1 / 7 + s4 * (1 / 11 + s4 * (1 / 15)))
    return where(size_of(k) < 1000, k * _LOG_TWO + 2 * s * (even + s2 * odd), math.nan)


@part
def rescaled(twos: Lanes, product: Lanes) -> tuple[Lanes, Lanes]:
    """Moves a positive product's powers of 2 into their count `twos`, to keep it within range.

    Done after every eighth factor, it lets one `log_of_product` stand for a sum of many logs.
    """
    k = exponent_of(product)
    return twos + where(size_of(k) < 1000, k, math.nan), mantissa_of(product)


@part
def log_of_product(twos: Lanes, product: Lanes) -> Lanes:
    """The log of all the factors of a product that was `rescaled`. NaN if it left the range."""
    return twos * _LOG_TWO + log(product)


@part
def summed(x: Lanes) -> float:
    """The sum of the lanes."""
    total = 0.0
    for place in range(WIDTH):
        total += lane(x, place)
    return total


@part
def inverse_root(x: Lanes) -> Lanes:
    """1 / sqrt(x) in each lane, for x within the range of single precision."""
    return refined_inverse_root(x, rough_inverse_root(x))


@part
def refined_inverse_root(x: Lanes, guess: Lanes) -> Lanes:
    """1 / sqrt(x) from its `rough_inverse_root`. One step of Halley's method gives every digit."""
    gap = 1 - x * guess * guess
    return guess + guess * gap * (0.5 + 0.375 * gap)


@part
def log_gamma(x: Lanes) -> tuple[Lanes, Lanes]:
    """ln Gamma(x) and its derivative in each lane, for x > 0.

    It takes ten steps of the recurrence, and then Stirling's series.
    """
    rising, slope = x, 1 / x
    for step in range(1, 10):
        rising, slope = rising * (x + step), slope + 1 / (x + step)
    x = x + 10
    log_x, u = log(x), 1 / x
    r = u * u
    series = u * (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r * (1 / 1188)))))
    series_slope = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r * (1 / 132)))))
    value = (x - 0.5) * log_x - x + HALF_LOG_TWO_PI + series - log(rising)
    return value, log_x - 0.5 * u - series_slope - slope


@part
def load(numbers: Floats, first: int) -> Lanes:
    """The WIDTH numbers from index `first` on. Nothing checks the bounds."""
    x = same(0.0)
    for place in range(WIDTH):
        x = with_lane(x, place, numbers[np.uint64(first + place)])
    return x


@part
def store(numbers: Floats, first: int, x: Lanes) -> None:
    """Writes the lanes into `numbers` from index `first` on. Nothing checks the bounds."""
    for place in range(WIDTH):
        numbers[np.uint64(first + place)] = lane(x, place)
