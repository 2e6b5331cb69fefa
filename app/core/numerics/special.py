"""Special functions that compiled likelihoods need and cannot take from scipy."""

import math

from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel

_TERMS_PER_LOG = 16


@kernel
def sum_of_logs(terms: Floats, count: int) -> float:
    """The sum of the logs of the first `count` terms. NaN if one of them is not positive.

    Logs are a likelihood's dearest step, so this takes one for each product of 16 terms. On
    standardised data such a product stays within range.
    """
    total = 0.0
    for block in range(0, count, _TERMS_PER_LOG):
        product, is_positive = 1.0, True
        for term in terms[block : min(block + _TERMS_PER_LOG, count)]:
            product *= term
            is_positive &= term > 0
        total += math.log(product) if is_positive and product > 0 else math.nan
    return total


@kernel
def _digamma_and_trigamma(x: float) -> tuple[float, float]:
    """By recurrence up to 12, then the asymptotic series."""
    digamma = trigamma = 0.0
    while x < 12.0:
        digamma -= 1.0 / x
        trigamma += 1.0 / (x * x)
        x += 1.0
    r = 1.0 / (x * x)
    digamma += math.log(x) - 0.5 / x
    digamma -= r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    series = 1 / 6 - r * (1 / 30 - r * (1 / 42 - r * (1 / 30 - r * 5 / 66)))
    return digamma, trigamma + (1.0 + 0.5 / x + r * series) / x


@kernel
def t_log_constant(nu: float, spread: float, dimension: int) -> tuple[float, float, float]:
    """The log of a t density's constant, and its first two derivatives in nu.

    `spread` is nu for the standard t and nu - 2 for the t with unit variance.
    """
    upper, lower = (nu + dimension) / 2, nu / 2
    upper_first, upper_second = _digamma_and_trigamma(upper)
    lower_first, lower_second = _digamma_and_trigamma(lower)
    return (
        math.lgamma(upper) - math.lgamma(lower) - dimension / 2 * math.log(math.pi * spread),
        (upper_first - lower_first - dimension / spread) / 2,
        (upper_second - lower_second) / 4 + dimension / (2 * spread * spread),
    )
