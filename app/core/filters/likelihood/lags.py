"""What the variance recursions share."""

from app.core.filters.likelihood.layout import Layout
from app.core.numerics.compiled import part
from app.core.numerics.lanes import Lanes, Strip, same


@part
def first_lags(at: Layout, theta: Strip) -> tuple[Lanes, Lanes, Lanes]:
    """The first lag's weights of losses, of gains and of the state, to be kept in registers."""
    if at.p == 0:
        return same(0), same(0), same(0)
    return theta[at.at_news], theta[at.at_gains], theta[at.at_beta] if at.q else same(0)


@part
def presample_back(
    theta: Strip, first: int, lags: int, presample: Lanes, by_state: Strip, by: Strip
) -> Lanes:
    """Adds to the slopes of some lags' weights, and gives the slope in their presample value."""
    reaching = by_presample = same(0)
    for lag in range(lags):
        reaching += by_state[lag]
        by[first + lag] += reaching * presample
        by_presample += reaching * theta[first + lag]
    return by_presample
