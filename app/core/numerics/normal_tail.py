"""The normal law's tail in lanes. The C library's erfc takes one number at a time, far slower."""

import math

import numpy as np
from numpy.polynomial.chebyshev import Chebyshev, cheb2poly, chebpts1
from scipy.special import erfcx

from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import part
from app.core.numerics.lanes import Lanes

# u = (_CENTRE - x) / (_CENTRE + x) takes all x >= 0 into (-1, 1], where the function is smooth.
_CENTRE, _TERMS = 5.0, 22


def _fitted(u: Floats) -> Floats:
    x = _CENTRE * (1 - u) / (1 + u)
    return np.asarray((_CENTRE + x) * erfcx(x / math.sqrt(2)) / 2)


_NODES = chebpts1(400)
_SERIES = Chebyshev.fit(_NODES, _fitted(_NODES), _TERMS - 1, domain=(-1, 1))
_POWERS = tuple(cheb2poly(_SERIES.coef).tolist())


@part
def scaled_tail(x: Lanes) -> Lanes:
    """exp(x² / 2) times the chance that a standard normal exceeds x >= 0, to about 14 digits."""
    inverse = 1 / (_CENTRE + x)
    u = (_CENTRE - x) * inverse
    square = u * u
    # Even and odd powers are summed apart, so that neither waits for the other.
    even, odd = square * _POWERS[-2] + _POWERS[-4], square * _POWERS[-1] + _POWERS[-3]
    for power in range(_TERMS - 6, -1, -2):
        even, odd = even * square + _POWERS[power], odd * square + _POWERS[power + 1]
    return (even + u * odd) * inverse
