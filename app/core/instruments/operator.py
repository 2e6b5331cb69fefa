"""The loss operator: from moves of the risk factors to the loss on each thing that is held.

Its losses are per unit of position. That is money where the instrument has a price, and else one
unit of it. Books are linear in them, so nothing above this needs to know what an option is.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from itertools import product

import numpy as np

from app.core.instruments.state import State, Today
from app.core.instruments.units import Units, named
from app.core.notices.errors import RiskError
from app.core.notices.quoting import quoted
from app.core.numerics.arrays import BATCH_VALUES, Bools, Floats, Ints, spans
from app.core.numerics.compiled import kernel
from app.core.numerics.lazy import lazy
from app.core.numerics.spreading import spread

# So many scenarios and units share the levels that a `State` keeps, which then stay in the cache.
_SCENARIOS_AT_ONCE, _UNITS_AT_ONCE = 8_192, 128
# What a curved unit's value takes without the GIL. Threads would only hinder each other on others.
_SECONDS_A_VALUE = 1e-8
# A slope is a central difference over this share of a factor's level.
_STEP = 1e-4
SLOPE_NOISE = 1e-14 / _STEP
"""The share of a slope that may be rounding, which a difference over so small a step magnifies."""
# A smaller price, as of an option far out of the money, cannot be divided by.
_LEAST_PRICE = 1e-30


class LossOperator:
    """Values `units` today, and revalues them in scenarios. It works only on those it is asked for.

    Scenarios are *falls*: a (factors, scenarios) array of each risk factor's loss on one unit, as
    a `Sample` has them.
    """

    def __init__(self, units: Units, today: Today, days_passing: int = 0) -> None:
        self.units, self.today, self.days_passing = units, today, days_passing
        count = len(units.names)
        self.values = np.zeros(count)
        """The value of one unit of each, in the results' currency, once it `is_valued`."""
        self.prices = np.ones(count)
        """The position that one unit of each is."""
        self.takes_positions, self.is_valued = np.zeros(count, bool), np.zeros(count, bool)
        """Whether it can be held as an amount of money, and whether it has been valued."""

    def value(self, columns: Ints) -> None:
        """Values the units in those columns today. It refuses one that cannot be held."""
        state, instruments = State(self.today), self.units.instruments
        values, prices, takes_positions = self._values_in(state, columns), [], []
        for column, value in zip(columns.tolist(), values.tolist(), strict=True):
            instrument = instruments[column]
            price = instrument.price(state, value)
            has_price = price is not None and abs(price) > _LEAST_PRICE
            prices.append(price if has_price else 1.0)
            takes_positions.append(has_price or instrument.counts_units)
        self.values[columns], self.prices[columns] = values, prices
        self.takes_positions[columns] = takes_positions
        self.is_valued[columns] = True

    def _values_in(self, state: State, columns: Ints) -> Floats:
        """Gives those units' values in a state of one scenario."""
        values = np.empty(self.values.size)
        try:
            for some in self._by_type(columns):
                values[some] = self._values_of(some, state)[:, 0]
        except RiskError:
            for column in columns.tolist():
                try:
                    self._values_of([column], state)
                except RiskError as error:
                    raise named(error, self.units.names[column]) from None
            raise
        return values[columns]

    def _by_type(self, columns: Ints) -> Iterable[list[int]]:
        found, instruments = defaultdict[type, list[int]](list), self.units.instruments
        for column in columns.tolist():
            found[type(instruments[column])].append(column)
        return found.values()

    def _values_of(self, columns: list[int], state: State) -> Floats:
        """Gives the (columns, scenarios) values of units that are all of one type."""
        instruments = [*map(self.units.instruments.__getitem__, columns)]
        values = instruments[0].values_of(instruments, state)
        if values.shape != (len(columns), state.size):
            raise ValueError("An instrument must give one value for each scenario.")
        return values

    def decays(self, columns: Ints, days: int) -> Floats:
        """Gives those units' losses if so many calendar days pass and nothing moves."""
        later = self._values_in(State(self.today, days_passing=days), columns)
        return np.asarray((self.values[columns] - later) / self.prices[columns])

    def take_values(self, columns: Ints, other: "LossOperator", places: Ints) -> None:
        """Copies today's values of those units from another operator's, at `places` there."""
        self.values[columns], self.prices[columns] = other.values[places], other.prices[places]
        self.takes_positions[columns] = other.takes_positions[places]
        self.is_valued[columns] = True

    def positions_of(self, amounts: Floats, columns: Ints, counted: Bools) -> Floats:
        """Gives the positions that amounts in those columns are. The `counted` are quantities."""
        lacks = ~(counted | self.takes_positions[columns]) & (amounts != 0)
        if lacks.any():
            name = self.units.names[columns[lacks.argmax()]]
            message = (
                f"{quoted(name)} has no price to turn money into units. Send it in quantities."
            )
            raise RiskError(message, f"positions.{name}")
        return np.where(counted, amounts * self.prices[columns], amounts)

    @lazy
    def compounds(self) -> Bools:
        """For each unit, whether its losses are simple returns that compound over a horizon."""
        return np.array([instrument.compounds for instrument in self.units.instruments], bool)

    def _state(self, size: int, fall: Callable[[str], Floats | None]) -> State:
        return State(self.today, size, fall, self.days_passing)

    def _loss(self, column: int, state: State) -> Floats:
        later = self.units.instruments[column].value(state)
        return np.asarray((self.values[column] - later) / self.prices[column])

    def revalue(self, falls: Floats, columns: Ints, rows: Floats, scale: float = 1.0) -> None:
        """Fills those units' rows of (units, scenarios) `rows` with their losses.

        Falls that were multiplied by `scale` are revalued as they were, and the losses multiplied.
        """

        def fall(some: slice, series: str) -> Floats:
            return np.asarray(falls[self.units.factors[series], some] / scale)

        def fill(piece: tuple[range, list[int]]) -> None:
            (span, units), some = piece, slice(piece[0].start, piece[0].stop)
            state = self._state(len(span), partial(fall, some))
            for batch in spans(len(units), BATCH_VALUES // len(span)):
                own = units[batch.start : batch.stop]
                losses = self._values_of(own, state)
                _into_losses(losses, self.values[own], self.prices[own] / scale)
                rows[own, some] = losses  # In one step, since another request may be reading them.

        pieces: list[tuple[range, list[int]]] = []
        needs = self.units.needs
        for of_type in self._by_type(columns):
            # Units on the same factors go together, so that each level is worked out about once.
            of_type.sort(key=lambda column: needs[column] or ())
            firsts = range(0, len(of_type), _UNITS_AT_ONCE)
            groups = [of_type[first : first + _UNITS_AT_ONCE] for first in firsts]
            pieces += product(spans(falls.shape[1], _SCENARIOS_AT_ONCE), groups)
        curved = np.count_nonzero(self.units.is_curved[columns])
        spread(fill, pieces, _SECONDS_A_VALUE * curved * falls.shape[1] / max(len(pieces), 1))

    def slopes(self, column: int) -> tuple[float, list[int], Floats]:
        """Gives a unit's loss if nothing moves, its factors' columns, and its slope in each."""
        own, today = self.units.needs[column] or (), self.today
        sizes = [(abs(today.levels[s]) or 1.0) if s in today.absolute else 1.0 for s in own]
        shifts = np.diag(steps := _STEP * np.array(sizes))
        falls = dict(zip(own, np.hstack([shifts, -shifts, np.zeros((len(own), 1))]), strict=True))
        losses = self._loss(column, self._state(2 * len(own) + 1, falls.get))
        up, down = losses[: len(own)], losses[len(own) : -1]
        decay = float(losses[-1]) if self.days_passing else 0.0  # Else it is only rounding.
        return decay, [self.units.factors[s] for s in own], (up - down) / steps / 2

    def linearise(self, exposures: Floats, columns: Ints, rows: Floats) -> None:
        """As `revalue`, for an elliptical law whose (factors, size) profiles end with the mean."""
        for column in columns.tolist():
            decay, factors, slopes = self.slopes(column)
            profile = slopes @ exposures[factors]
            profile[-1] += decay
            rows[column] = profile  # In one step, since another request may be reading the row.

    def exposures(self, positions: Floats) -> Floats:
        """Gives a book's (factors,) loss per unit of each factor's fall, for small falls."""
        exposures = np.zeros(len(self.units.factors))
        for column in np.flatnonzero(positions).tolist():
            _, factors, slopes = self.slopes(column)
            exposures[factors] += positions[column] * slopes
        return exposures

    def by_factor(self, falls: Floats, positions: Floats) -> Floats:
        """Gives a book's (factors, scenarios) loss from moving each alone, less any decay."""
        alone, still = np.zeros(falls.shape), self._state(1, lambda series: None)
        for column in np.flatnonzero(positions).tolist():
            decay = self._loss(column, still)
            for series in self.units.needs[column] or ():
                row = self.units.factors[series]
                state = self._state(falls.shape[1], {series: falls[row]}.get)
                alone[row] += positions[column] * (self._loss(column, state) - decay)
        return alone


@kernel
def _into_losses(later: Floats, values: Floats, prices: Floats) -> None:
    """Turns (units, scenarios) values into losses per unit of position, in one pass."""
    for unit in range(len(later)):
        value, price, row = values[unit], prices[unit], later[unit]
        for i in range(row.size):
            row[i] = (value - row[i]) / price
