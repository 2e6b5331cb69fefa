"""The instruments that can be held, and the fields that say how to value them."""

import re
from abc import abstractmethod
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from app.core.instruments import flows, linear, options, sensitivities
from app.core.instruments.base import Instrument
from app.core.instruments.conventions import Conventions, Curve
from app.core.instruments.state import DAYS_A_YEAR
from app.core.instruments.units import Terms
from app.schemas.base import WHOLE, Amount, Name, Positive, Schema, invalid, quoted

MOST_INSTRUMENTS = 200_000
_TENOR = re.compile(r"(\d{1,5}(?:\.\d{1,4})?)([DWMY])", re.IGNORECASE | re.ASCII)
_YEARS = {"D": 1 / DAYS_A_YEAR, "W": 7 / DAYS_A_YEAR, "M": 1 / 12, "Y": 1.0}


def _day(text: Any) -> Any:
    try:
        return text if isinstance(text, date) else date.fromisoformat(text)
    except (TypeError, ValueError):
        raise invalid('Send a date such as "2025-08-15".') from None


def _fraction(most: float, example: str) -> AfterValidator:
    def check(value: float) -> float:
        if abs(value) > most:
            raise invalid(f"{value:g} looks like percent. Send a fraction, such as {example}.")
        return value

    return AfterValidator(check)


def _pair(text: str) -> str:
    base, slash, quote = text.partition("/")
    if not (base and slash and quote) or "/" in quote or base == quote:
        raise invalid('Name two currencies, as in "EUR/USD" for the price of a euro in dollars.')
    return text


def _years(tenor: str) -> float:
    if not (found := _TENOR.fullmatch(tenor)):
        raise invalid(
            f'{quoted(tenor)} is no tenor. Write one such as "1W", "3M" or "10Y".', "tenors"
        )
    return float(found[1]) * _YEARS[found[2].upper()]


Day = Annotated[date, BeforeValidator(_day)]
Currency = Annotated[str, Field(min_length=1, max_length=20)]
Pair = Annotated[str, Field(max_length=41), AfterValidator(_pair)]
Rate = Annotated[float, _fraction(1, "0.02 for 2%")]
_OWN_CURRENCY = "What it is quoted in. By default the results' `currency`."


class _Instrument(Schema):
    @abstractmethod
    def build(self, name: str, home: str | None) -> Instrument:
        """Builds the core's instrument, which is in the currency `home` unless it names one."""


class _OnSeries(_Instrument):
    series: Name | None = Field(None, description="Its price. By default the series of its name.")
    currency: Currency | None = Field(None, description=_OWN_CURRENCY)
    multiplier: Positive = Field(1.0, description="Units of the series in one. 0.01 for pence.")

    def _terms(self, name: str, home: str | None) -> tuple[str, str | None, float]:
        return self.series or name, self.currency or home, self.multiplier


class Asset(_OnSeries):
    """A share, a fund or a commodity."""

    type: Literal["asset"] = Field(description="A share, a fund or a commodity.")

    def build(self, name: str, home: str | None) -> Instrument:
        return linear.Asset(*self._terms(name, home))


class Future(_OnSeries):
    """A contract that has no value today. A position in it is its notional."""

    type: Literal["future"] = Field(description="A contract, which has no value today.")

    def build(self, name: str, home: str | None) -> Instrument:
        return linear.Future(*self._terms(name, home))


class Cash(_Instrument):
    """One unit of a currency."""

    type: Literal["cash"] = Field(description="One unit of a currency.")
    currency: Currency | None = Field(None, description="By default the results' `currency`.")

    def build(self, name: str, home: str | None) -> Instrument:
        return linear.Cash(self.currency or home)


class Bond(_Instrument):
    """100 of face value with a fixed coupon, in its curve's currency, with accrued interest."""

    type: Literal["bond"] = Field(description="100 of face value, with a fixed coupon.")
    coupon: Annotated[Rate, Field(ge=0)] = Field(description="A fraction of face value a year.")
    maturity: Day = Field(description="Coupon dates step back from this by whole months.")
    frequency: Annotated[Literal[1, 2, 3, 4, 6, 12], WHOLE] = Field(
        2, description="Coupons a year."
    )
    curve: Name = Field(description="The one of `curves` that discounts it.")
    spread: Amount | Name = Field(0.0, description="A number or a series, in the curve's unit.")

    def build(self, name: str, home: str | None) -> Instrument:
        return flows.Bond(self.coupon, self.maturity, self.curve, self.frequency, self.spread)


class Flow(Schema):
    """An amount that falls due on a date."""

    date: Day = Field(description="When it is due. One that the data have reached is left out.")
    amount: Amount = Field(description="In the curve's currency. Negative is paid out.")
    curve: Name = Field(description="The one of `curves` that discounts it.")


class CashFlows(_Instrument):
    """Known flows, such as the two legs of an FX forward. It is held in quantities."""

    type: Literal["cash_flows"] = Field(description="Known flows, such as an FX forward.")
    flows: list[Flow] = Field(min_length=1, max_length=2_000, description="In any order.")

    def build(self, name: str, home: str | None) -> Instrument:
        return flows.CashFlows(tuple(flows.Flow(f.date, f.amount, f.curve) for f in self.flows))


class Option(_OnSeries):
    """A European option, by the formula of Black, Scholes and Merton."""

    type: Literal["option"] = Field(description="A European option.")
    right: Literal["call", "put"] = Field(description="To buy, or to sell.")
    strike: Positive = Field(description="As the series is quoted.")
    expiry: Day = Field(description="It must be after the data's last date.")
    volatility: Annotated[Positive, _fraction(5, "0.17 for 17%")] = Field(
        description="The implied volatility, as a fraction a year."
    )
    volatility_series: Name | None = Field(
        None, description="A series, such as VIX, that the volatility moves in proportion to."
    )
    volatility_series_level: Positive | None = Field(
        None,
        description="That series' level at which `volatility` holds. By default its last close in "
        "use, which is fixed when the instrument is stored.",
    )
    rate: Rate = Field(0.0, description="The continuously compounded rate, as a fraction.")
    dividend_yield: Rate = Field(0.0, description="Likewise. For a currency, the foreign rate.")

    @model_validator(mode="after")
    def _level_has_a_series(self) -> Self:
        if self.volatility_series_level and not self.volatility_series:
            raise invalid(
                "Name the volatility_series, or leave this out.", "volatility_series_level"
            )
        return self

    def build(self, name: str, home: str | None) -> Instrument:
        return options.Option(
            *self._terms(name, home),
            is_call=self.right == "call",
            strike=self.strike,
            expiry=self.expiry,
            volatility=self.volatility,
            volatility_series=self.volatility_series,
            volatility_series_level=self.volatility_series_level,
            rate=self.rate,
            dividend_yield=self.dividend_yield,
        )


class Sensitivities(_Instrument):
    """Whatever the caller's own pricer describes. It is held in quantities."""

    type: Literal["sensitivities"] = Field(description="What the caller's own pricer describes.")
    delta: dict[Name, Amount] = Field(
        {}, max_length=2_000, description="By series: the gain per unit of its quoted level."
    )
    gamma: dict[Name, Amount] = Field({}, max_length=2_000, description="The second derivatives.")
    value: Amount = Field(0.0, description="Its value today.")
    currency: Currency | None = Field(None, description=_OWN_CURRENCY)

    def build(self, name: str, home: str | None) -> Instrument:
        delta, gamma = tuple(self.delta.items()), tuple(self.gamma.items())
        return sensitivities.Sensitivities(delta, gamma, self.value, self.currency or home)


AnyInstrument = Annotated[
    Asset | Cash | Future | Bond | CashFlows | Option | Sensitivities, Field(discriminator="type")
]


class ZeroCurve(Schema):
    """Continuously compounded zero rates: linear between the tenors, and flat outside them."""

    currency: Currency | None = Field(None, description="By default the results' `currency`.")
    unit: Literal["percent", "fraction"] = Field(description="How its rates are quoted.")
    tenors: dict[Annotated[str, Field(max_length=12)], Amount | Name] = Field(
        min_length=1, max_length=200, description='From "3M" or "10Y" to a series or a constant.'
    )

    @model_validator(mode="after")
    def _tenors_differ(self) -> Self:
        if len({*map(_years, self.tenors)}) < len(self.tenors):
            raise invalid("Two tenors are equally long. Keep one of them.", "tenors")
        return self

    def build(self, home: str | None) -> Curve:
        tenors, unit = sorted(self.tenors, key=_years), 0.01 if self.unit == "percent" else 1.0
        rates = tuple(self.tenors[tenor] for tenor in tenors)
        return Curve(self.currency or home, unit, tuple(map(_years, tenors)), rates)


class TermFields(Schema):
    """The instruments that a request or a dataset has, and the conventions that value them."""

    currency: Currency | None = Field(
        None, description="The currency of the results, and of every instrument that names none."
    )
    fx: dict[Pair, Name] | None = Field(
        None,
        max_length=1_000,
        description='From a pair to its series. "EUR/USD" is the price of one euro in dollars. '
        "Either direction will do, and cross rates are chained.",
    )
    curves: dict[Name, ZeroCurve] | None = Field(
        None, max_length=1_000, description="Zero curves by name. Their series move absolutely."
    )
    instruments: dict[Name, AnyInstrument] | None = Field(
        None,
        max_length=MOST_INSTRUMENTS,
        description="What can be held, by name. The series of `prices` are then the risk factors, "
        "and one that no instrument is named after is an asset.",
    )

    @property
    def has_terms(self) -> bool:
        return bool(self.currency or self.fx or self.curves or self.instruments)

    def terms(self, stored: Terms | None = None) -> Terms:
        """Builds these terms, on top of a dataset's `stored` ones, which they replace by name.

        What the dataset has stays in the dataset's currency, whatever that of the results.
        """
        stored = stored or Terms()
        before, currency = stored.conventions, self.currency or stored.conventions.currency
        own = {(p.split("/")[0], p.split("/")[1]): series for p, series in (self.fx or {}).items()}
        fx = {pair: series for pair, series in before.fx.items() if pair[::-1] not in own} | own
        curves = {name: curve.build(currency) for name, curve in (self.curves or {}).items()}
        built = {
            name: each.build(name, currency) for name, each in (self.instruments or {}).items()
        }
        conventions = Conventions(currency, fx, {**before.curves, **curves})
        return Terms(conventions, {**stored.instruments, **built}, stored.home or currency)
