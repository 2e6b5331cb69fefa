"""Exact arithmetic on levels: in floating point 100 * 0.55 exceeds 55, and a rank would slip."""

from fractions import Fraction
from functools import lru_cache


@lru_cache(maxsize=256)
def exact_tail(level: float) -> Fraction:
    """1 - level as an exact fraction, from the decimal that the caller wrote."""
    return 1 - Fraction(repr(float(level)))


@lru_cache(maxsize=256)
def tail_probability(level: float) -> float:
    """1 - level without the subtraction's rounding error: 0.99 gives exactly 0.01."""
    return float(exact_tail(level))


@lru_cache(maxsize=256, typed=True)
def tail_count(size: int, level: float) -> tuple[int, float]:
    """The whole and the fractional part of size * (1 - level)."""
    tail = exact_tail(level)
    whole, remainder = divmod(size * tail.numerator, tail.denominator)
    return whole, remainder / tail.denominator
