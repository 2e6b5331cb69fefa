"""The recursions of every filter, run forward from losses or from shocks."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from app.core.numerics.arrays import Floats
from app.core.numerics.compiled import kernel
from app.core.numerics.linking import linked

NONE = np.empty(0)


class Family(IntEnum):
    """The variance recursions, in the numbering that every kernel uses."""

    GARCH = 0
    """h = omega + sum (alpha + gamma [e < 0]) e^2 + sum beta h; GJR where there is a gamma."""
    EGARCH = 1
    """ln h = omega + sum alpha (|z| - sqrt(2/pi)) + sum gamma z + sum beta ln h."""
    APARCH = 2
    """s^delta = omega + sum alpha (|e| - gamma e)^delta + sum beta s^delta."""


_GARCH, _EGARCH, _APARCH = map(int, Family)
_NORMAL_MEAN_SIZE = math.sqrt(2 / math.pi)
# EGARCH's variance is exponential in the shock, so under a power tail it would have no mean. A t
# law with four degrees of freedom passes this cap on one day in a thousand.
_EGARCH_SHOCK_CAP = 6.0


class Dynamics(NamedTuple):
    """The parameters of a filter's mean and variance recursions, which it can run.

    The mean is x - mu = sum ar (x - mu) + sum ma e + e, and `family` gives the variance h of e.
    Each array has one weight for each lag. All is in the units of x, which a fit standardises.

    Before the sample, x - mu and e are zero in the mean. In the variance, h and e^2 are both the
    mean squared error of the sample, and APARCH's shock term is its mean over the sample.
    """

    mu: float
    ar: Floats
    ma: Floats
    omega: float
    alpha: Floats
    beta: Floats
    gamma: Floats = NONE
    delta: float = 2.0
    family: int = _GARCH

    def errors(self, values: Floats) -> Floats:
        """Each of the (n,) values less its conditional mean."""
        deviations = values - self.mu
        return arma(deviations, -self.ma, -self.ar) if self.has_arma else deviations

    @property
    def has_arma(self) -> bool:
        return self.ar.size + self.ma.size > 0

    def mean_forecasts(self, errors: Floats, horizon: int) -> Floats:
        """The expected values of the `horizon` periods that follow the (n,) errors."""
        if not self.has_arma:
            return np.full(horizon, self.mu)
        return self.mu + arma(np.append(errors, np.zeros(horizon)), self.ar, self.ma)[-horizon:]

    def means(self, errors: Floats) -> Floats:
        """The mean of each value given those before it, and then of the next."""
        means = np.full(errors.size + 1, self.mu)
        for weights, past in ((self.ar, arma(errors, self.ar, self.ma)), (self.ma, errors)):
            if weights.size:
                means[1:] += np.convolve(past, weights)[: errors.size]
        return means

    def volatility(self, errors: Floats, fitted: int | None = None) -> Floats:
        """The (n + 1,) volatilities of (n,) errors and of the next period.

        The first `fitted` errors, by default all, set the recursion's start.
        """
        volatility, sample = np.empty((1, errors.size + 1)), errors[:fitted]
        start = float(sample @ sample) / sample.size
        _volatility(*self._terms, errors[None], volatility, 0, start, False, sample.size)
        return np.asarray(volatility[0])

    def generate(self, shocks: Floats, start_variance: float) -> tuple[Floats, Floats]:
        """The values that (n,) or (rows, n) shocks give, and the n + 1 volatilities of each row."""
        errors = np.array(shocks, order="C", ndmin=2)
        volatility = np.empty((len(errors), errors.shape[1] + 1))
        _volatility(*self._terms, errors, volatility, 0, start_variance, True, 0)
        if self.has_arma:
            _arma_rows(errors, self.ar, self.ma)
        return self.mu + errors.reshape(shocks.shape), volatility.reshape(*shocks.shape[:-1], -1)

    @property
    def shock_cap(self) -> float | None:
        """The largest shock that may enter the variance of a simulated path."""
        return _EGARCH_SHOCK_CAP if self.family == _EGARCH else None

    def future_values(
        self,
        errors: Floats,
        volatility: Floats,
        shocks: Floats,
        drivers: Floats | None = None,
        floor: float = 0.0,
    ) -> Floats:
        """The values that follow a history, for each row of (paths, horizon) shocks.

        `drivers` feed the variance in place of the shocks, which then only make the values. Those
        have a volatility of at least `floor`, of which the recursion knows nothing.
        """
        drivers = shocks if drivers is None else drivers
        if cap := self.shock_cap:
            drivers = np.clip(drivers, -cap, cap)
        (paths, horizon), lags = shocks.shape, max(self.alpha.size, self.beta.size, 1)
        path_errors = np.empty((paths, lags + horizon))
        path_volatility = np.empty((paths, lags + horizon + 1))
        path_errors[:, :lags], path_errors[:, lags:] = errors[-lags:], drivers
        path_volatility[:, :lags] = volatility[-lags - 1 : -1]
        _volatility(*self._terms, path_errors, path_volatility, lags, 1.0, True, 0)
        if floor:
            np.maximum(path_volatility, floor, out=path_volatility)
        ahead = np.ascontiguousarray(path_volatility[:, lags:-1] * shocks)
        if self.has_arma:
            _arma_rows(ahead, self.ar, self.ma)
        return np.asarray(self.mean_forecasts(errors, horizon) + ahead)

    @property
    def _terms(self) -> tuple[float, Floats, Floats, Floats, float, int]:
        return self.omega, self.alpha, self.gamma, self.beta, self.delta, self.family


@linked
@kernel
def read(d: Dynamics, values: Floats) -> tuple[Floats, Floats, float]:
    """Filters (n,) values into their residuals, their n + 1 volatilities and the next mean.

    That mean is NaN if the volatility vanishes or explodes.
    """
    size, zero, squares = values.size, np.int64(0), 0.0
    errors, mean = values - d.mu, d.mu
    for i in range(min(d.ar.size, size)):
        mean += d.ar[i] * errors[size - 1 - i]
    if d.ar.size + d.ma.size:
        errors = arma(errors, -d.ma, -d.ar)
    for j in range(min(d.ma.size, size)):
        mean += d.ma[j] * errors[size - 1 - j]
    for t in range(size):
        squares += errors[t] * errors[t]
    terms, rows = (d.omega, d.alpha, d.gamma, d.beta, d.delta, d.family), np.empty((1, size + 1))
    # With literals in place of numpy's scalars, numba would compile the callee a second time.
    start, no = squares / size, np.bool_(False)
    _volatility(*terms, errors.reshape(1, size), rows, zero, start, no, size)  # type: ignore[arg-type]
    volatility, squares = rows[0], 0.0
    for t in range(size):
        errors[t] /= volatility[t]
        squares += errors[t] * errors[t]
    is_sound = squares < 1e100 and 0 < volatility[size] < 1e50
    return errors, volatility, mean if is_sound else math.nan


@kernel
def arma(inputs: Floats, ar: Floats, ma: Floats) -> Floats:
    """Filters (n,) inputs x to y = sum ar y + x + sum ma x, from rest. (-ma, -ar) undoes it."""
    outputs = inputs.copy()
    for t in range(inputs.size):
        value = inputs[t]
        for j in range(min(ma.size, t)):
            value += ma[j] * inputs[t - 1 - j]
        for i in range(min(ar.size, t)):
            value += ar[i] * outputs[t - 1 - i]
        outputs[t] = value
    return outputs


@kernel
def _arma_rows(rows: Floats, ar: Floats, ma: Floats) -> None:
    for row in rows:
        outputs = arma(row, ar, ma)
        for t in range(row.size):
            row[t] = outputs[t]


@kernel
def _volatility(
    omega: float,
    alpha: Floats,
    gamma: Floats,
    beta: Floats,
    delta: float,
    family: int,
    errors: Floats,
    volatility: Floats,
    first: int,
    start: float,
    from_shocks: bool,
    fitted: int,
) -> None:
    """Fills each row of `volatility` from `first` on. Shocks in `errors` are scaled in place."""
    paths, size = errors.shape
    state = np.empty(size + 1)
    presample = _to_state(math.sqrt(start), delta, family)
    is_garch11 = family == _GARCH and alpha.size == beta.size == 1 and gamma.size == 0
    for row in range(paths):
        for t in range(first):
            state[t] = _to_state(volatility[row, t], delta, family)
        if is_garch11:
            h = omega + (alpha[0] + beta[0]) * start
            if first:
                h = omega + alpha[0] * errors[row, first - 1] ** 2 + beta[0] * state[first - 1]
            ahead = errors[row, first:], volatility[row, first:]
            _garch11_volatility(omega, alpha[0], beta[0], h, *ahead, from_shocks)
            continue
        for t in range(first, size + 1):
            value = omega
            for i in range(alpha.size):
                lean = gamma[i] if gamma.size else 0.0
                if i < t:
                    error, past = errors[row, t - 1 - i], volatility[row, t - 1 - i]
                    value += _news(error, past, alpha[i], lean, delta, family)
                elif family == _APARCH and fitted:
                    for error in errors[row, :fitted]:
                        value += _news(error, 1.0, alpha[i], lean, delta, family) / fitted
                elif family != _EGARCH:
                    value += (alpha[i] + (lean / 2 if family == _GARCH else 0.0)) * presample
            for j in range(beta.size):
                value += beta[j] * (state[t - 1 - j] if j < t else presample)
            state[t] = value
            volatility[row, t] = _from_state(value, delta, family)
            if from_shocks and t < size:
                errors[row, t] *= volatility[row, t]


@kernel
def _garch11_volatility(
    omega: float,
    alpha: float,
    beta: float,
    h: float,
    errors: Floats,
    volatility: Floats,
    from_shocks: bool,
) -> None:
    """The commonest case keeps its variance in a register, and vectorises its roots."""
    for t in range(errors.size):
        volatility[t] = h
        news = alpha * errors[t] ** 2
        h = omega + (news + beta) * h if from_shocks else omega + news + beta * h
    volatility[-1] = h
    for t in range(volatility.size):
        volatility[t] = math.sqrt(volatility[t])
    for t in range(errors.size if from_shocks else 0):
        errors[t] *= volatility[t]


@kernel
def _news(
    error: float, volatility: float, alpha: float, gamma: float, delta: float, family: int
) -> float:
    if family == _GARCH:
        return (alpha + gamma if error < 0 else alpha) * error * error
    if family == _EGARCH:
        return alpha * (abs(error) / volatility - _NORMAL_MEAN_SIZE) + gamma * error / volatility
    return alpha * math.pow(abs(error) - gamma * error, delta)


@kernel
def _to_state(volatility: float, delta: float, family: int) -> float:
    if family == _GARCH:
        return volatility * volatility
    return 2 * math.log(volatility) if family == _EGARCH else math.pow(volatility, delta)


@kernel
def _from_state(state: float, delta: float, family: int) -> float:
    if family == _GARCH:
        return math.sqrt(state)
    return math.exp(state / 2) if family == _EGARCH else math.pow(state, 1 / delta)
