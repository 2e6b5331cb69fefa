"""How series make exchange rates and yield curves."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from app.core.notices.errors import RiskError
from app.core.notices.quoting import quoted, quoted_list
from app.core.numerics.lazy import lazy

Leg = tuple[str, bool]
"""One step of a conversion: a series, and whether to divide by it."""


class Curve(NamedTuple):
    """Continuously compounded zero rates at some tenors."""

    currency: str | None
    unit: float
    """What a quoted rate is multiplied by to give a fraction: 0.01 for percent."""
    years: tuple[float, ...]
    """The tenors, the shortest first."""
    rates: tuple[str | float, ...]
    """For each tenor, a series or a constant."""

    @property
    def series(self) -> list[str]:
        return [rate for rate in self.rates if isinstance(rate, str)]


@dataclass(frozen=True)
class Conventions:
    """The results' currency, and the series that are exchange rates and points of curves."""

    currency: str | None = None
    fx: Mapping[tuple[str, str], str] = field(default_factory=dict)
    """(base, quote) -> the series that is the price of one `base` in `quote`."""
    curves: Mapping[str, Curve] = field(default_factory=dict)

    def chains_to(self, currency: str | None) -> dict[str | None, tuple[Leg, ...]]:
        """For each currency that the pairs reach, the fewest legs that convert it into this one."""
        chains: dict[str | None, tuple[Leg, ...]] = {None: (), currency: ()}
        for known in (reached := [currency]):
            for (base, quote), series in self.fx.items():
                other = base if known == quote else quote if known == base else known
                if other not in chains:
                    chains[other] = ((series, known == base), *chains[known])
                    reached.append(other)
        return chains

    @lazy
    def _chains(self) -> dict[str | None, tuple[Leg, ...]]:
        return self.chains_to(self.currency)

    def chain(self, currency: str | None, field: str = "currency") -> tuple[Leg, ...]:
        """The legs that convert a currency into the results'. None stands for the results' own."""
        if (legs := self._chains.get(currency)) is not None:
            return legs
        if self.currency is None:
            message = f"It is in {currency}, and the results have no currency. Set currency."
        else:
            message = (
                f"No pair of fx leads from {currency} to {self.currency}. Add one, such as "
                f'"{currency}/{self.currency}", with its series.'
            )
        raise RiskError(message, field)

    def curve(self, name: str, field: str = "curve") -> Curve:
        if (curve := self.curves.get(name)) is None:
            known = f", or use {quoted_list(self.curves)}" if self.curves else ""
            raise RiskError(f"There is no curve {quoted(name)}. Add it to curves{known}.", field)
        return curve

    def of_currency(
        self, currency: str | None, field: str = "currency"
    ) -> Iterator[tuple[str, str]]:
        """The risk factors of a currency, as `Instrument.needs` lists them."""
        for series, _ in self.chain(currency, field):
            yield field, series

    def of_curve(self, name: str, field: str = "curve") -> Iterator[tuple[str, str]]:
        """The risk factors of a curve and of its currency, as `Instrument.needs` lists them."""
        curve = self.curve(name, field)
        yield from ((field, series) for series in curve.series)
        yield from self.of_currency(curve.currency, field)
