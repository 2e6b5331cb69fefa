"""A joint model's fit to a request's data, which a dataset remembers and a job may spread out."""

from collections.abc import Hashable, Sequence

import numpy as np

from app.core.books.engine import Gauge
from app.core.books.totals import TotalMarket
from app.core.costs import memory
from app.core.history.portfolio import Portfolio
from app.core.history.series import History
from app.core.markets.base import MarketFit, MarketModel
from app.core.markets.filtered.model import FilteredMarket
from app.core.markets.horizon import Horizon
from app.core.markets.laws import MarketLaw
from app.core.markets.unconditional import HistoricalMarket, KernelMarket
from app.core.numerics.arrays import Floats
from app.core.numerics.seeds import Stream
from app.operations.base import Part, require_room
from app.operations.data import Prepared
from app.operations.horizons import OverHorizon
from app.operations.room import recall_large


def treats_series_apart(model: MarketModel, horizon: Horizon) -> bool:
    """Whether a book's figures stay the same when the series that it does not hold are left out.

    Filtered paths redraw whole days, and a total's need no series. Other paths draw
    random numbers for each of the series.
    """
    return model.is_separable and (
        isinstance(model, FilteredMarket | TotalMarket) or not horizon.paths
    )


class Fitting:
    """A market model's fit to prepared data, and its law over a horizon, made or recalled.

    Its chunks depend on the request alone. Only its `seconds` depend on what is remembered.
    """

    def __init__(self, prepared: Prepared, model: MarketModel, horizon: Horizon) -> None:
        self.prepared, self.model, self.horizon = prepared, model, horizon
        self._memory = prepared.source.memory
        self._blocks = prepared.key, horizon if horizon.is_blocks else None
        self._key = "fit", self._blocks, model
        size = horizon.is_blocks * prepared.sample.losses.nbytes
        self.history = recall_large(self._memory, ("history", self._blocks), self._history, size)
        periods, series = self.history.unit_losses.shape
        require_room(horizon.paths * series, "paths", "Ask for fewer paths, or fewer series.")
        self.pieces = model.pieces(periods, series)
        self.is_remembered = self._memory.has(self._key)
        if not self.is_remembered:
            # Through the memory, since it reads the data, which the event loop must not.
            self._memory.recall(("enough", self._key), lambda: model.require_enough(self.history))
        self.bytes = prepared.sample.losses.nbytes + model.fit_bytes(periods, series)
        self.bytes += memory.tables(horizon.is_blocks, periods, series)
        self.bytes += memory.paths(horizon.paths, periods, series)
        self.seconds = 0.0 if self.is_remembered else model.seconds(periods, series)

    def _history(self) -> History:
        sample = self.prepared.sample
        over = OverHorizon(sample.hold(np.zeros(len(sample.losses))), self.horizon).series()
        return over.history

    def holding(self, portfolio: Portfolio, prepared: Prepared | None = None) -> Portfolio:
        """The same positions in the losses that are fitted, which may be blocks.

        `prepared` is the portfolio's own, where it values other units on the same sample.
        """
        if not self.horizon.is_blocks:
            return portfolio
        return (prepared or self.prepared).hold_in(self.history, self._blocks, portfolio)

    @property
    def unit_losses(self) -> Floats:
        """The (units, periods) losses in the periods or blocks that are fitted."""
        if not self.horizon.is_blocks:
            return self.prepared.losses
        return self.prepared.losses_in(self.history, self._blocks)

    def _rows_key(self, stream: Stream) -> Hashable:
        """Historical scenarios are the fitted losses themselves, which are revalued once."""
        is_history = isinstance(self.model, HistoricalMarket | KernelMarket | TotalMarket)
        if (
            not (is_history and self.prepared.source.units)
            or self.horizon.paths
            or self.horizon.scale != 1
        ):
            return self.law_key(stream)
        return self._blocks if self.horizon.is_blocks else "periods"

    def gauge(self, law: MarketLaw, stream: Stream) -> Gauge:
        """Gives the gauge of the units that can be held, under the `law` of the series."""
        return self.prepared.gauge(law, self._rows_key(stream), self.horizon.scale)

    def gauge_seconds(self, stream: Stream, size: int) -> float:
        """Estimates what `gauge` takes, for profiles of that size."""
        return self.prepared.revaluing_seconds(self._rows_key(stream), size)

    def run_chunk(self, index: int) -> Part:
        return self.model.fit_piece(self.history, self.pieces[index])

    def fit(self, pieces: Sequence[Part] = ()) -> MarketFit:
        """Recalls the fit, or else makes it: from the parts of all its chunks, or all at once."""

        def make() -> MarketFit:
            model, history = self.model, self.history
            fit = model.assemble(history, pieces) if pieces else model.fit_market(history)
            _ = fit.law  # Made now, so that the memory counts it.
            return fit

        return self._memory.recall(self._key, make)

    def law_key(self, stream: Stream) -> tuple[object, ...]:
        return "law", self._key, self.horizon, self.horizon.paths and stream.seed

    def law_seconds(self, stream: Stream) -> float:
        if self._memory.has(self.law_key(stream)):
            return 0.0
        return self.horizon.seconds(self.model, len(self.history.names))

    def law(self, fit: MarketFit, stream: Stream) -> MarketLaw:
        """Gives the law of each series' unit loss over the horizon."""
        compounds = self.prepared.sample.compounds
        return self._memory.recall(
            self.law_key(stream), lambda: self.horizon.law_of(fit, compounds, stream)
        )
