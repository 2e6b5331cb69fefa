"""POST /v1/desk-test and POST /v1/frtb-es."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.core.regulation.desk import Zone
from app.schemas.allocation import PortfolioData
from app.schemas.base import WHOLE, Amount, Maybe, Name, Output, Result, Schema, invalid
from app.schemas.data import DataResult, Dates
from app.schemas.stress import Stretch

# Four centuries of business days. Only the last 250 count.
_MOST_DAYS = 100_000

Daily = Annotated[list[Amount | None], Field(min_length=1, max_length=_MOST_DAYS, fail_fast=True)]
RiskClass = Literal["rates", "credit", "equity", "fx", "commodity"]


class DeskTestRequest(Schema):
    """A trading desk's daily P&L and VaR, for the FRTB's backtest and P&L attribution test."""

    actual_pnl: Daily = Field(description="Each day's, oldest first. A gain is positive.")
    hypothetical_pnl: Daily = Field(description="Each day's, had the positions not changed.")
    var_99: Daily = Field(description="The one-day VaR made before each day, as a positive loss.")
    var_975: Daily | None = Field(None, description="The same at 0.975.")
    risk_theoretical_pnl: Daily | None = Field(
        None, description="The risk model's P&L. Adds the attribution test."
    )
    dates: Dates | None = Field(None, description="One for each day. Rows are put in order.")

    @model_validator(mode="after")
    def _equally_long(self) -> Self:
        days = len(self.actual_pnl)
        for field, values in self:
            if values is not None and len(values) != days:
                message = f"There are {len(values)} here and {days} in actual_pnl. Send one a day."
                raise invalid(message, field)
        return self


class Exceptions(Output):
    """The numbers of days on which a desk's loss exceeded its VaR."""

    actual_99: int = Field(description="Days whose actual loss exceeds `var_99`, or lack either.")
    hypothetical_99: int = Field(description="The same for the hypothetical loss.")
    actual_975: int | None = Field(None, description="Against `var_975`; null without it.")
    hypothetical_975: int | None = Field(None, description="The same for the hypothetical loss.")


class ExceptionDay(Output):
    """One day that counts as an exception."""

    index: int = Field(description="The row, as sent.")
    date: str | None = Field(description="Its date, if there are dates.")
    counts_in: list[str] = Field(description="The keys of `exceptions` that it adds to.")
    missing: list[str] = Field(description="The fields that are null on it.")


class PnlAttribution(Output):
    """The FRTB's test of how closely risk-theoretical P&L follows hypothetical P&L."""

    spearman: Maybe = Field(description="The rank correlation; ties share their mean rank.")
    ks: Maybe = Field(description="The Kolmogorov-Smirnov distance.")
    zone: Zone | None = Field(description="Null if the test cannot be made: see `warnings`.")
    observations: int = Field(description="The days that have both kinds of P&L.")


class DeskTestResult(Result):
    """A desk's exceptions, zone and multiplier, and its P&L attribution test."""

    exceptions: Exceptions = Field(description="In the last 250 days.")
    exception_days: list[ExceptionDay] = Field(description="Those of any count, oldest first.")
    zone: Zone = Field(description="The traffic light of the larger count at 0.99.")
    plus_factor: float | None = Field(description="Basel's; null with under 250 days.")
    frtb_multiplier: float | None = Field(description="The FRTB's; null with under 250 days.")
    passes: bool | None = Field(
        description="Whether no count exceeds 12 at 0.99, or 30 at 0.975. It leaves `attribution` "
        "aside. Null if none does, but there are under 250 days."
    )
    attribution: PnlAttribution | None = Field(description="Null without `risk_theoretical_pnl`.")


class RiskFactor(Schema):
    risk_class: RiskClass = Field(description="The broad class that the regulation gives it.")
    liquidity_horizon: Annotated[Literal[10, 20, 40, 60, 120], WHOLE] = Field(
        description="In days."
    )
    reduced: bool = Field(
        True, description="Whether it is in the reduced set. If not, only its last year is needed."
    )


class FrtbEsRequest(PortfolioData):
    """Asks for a portfolio's FRTB ES: adjusted for liquidity, and calibrated to a stress."""

    factors: dict[Name, RiskFactor] = Field(
        min_length=1,
        description="By series. Every series that the book depends on needs an entry.",
    )
    ten_day: bool = Field(
        False, description="Whether each row is a ten-day change already, and not one day's."
    )


class CalibratedEs(Output):
    """A liquidity-adjusted ES, as a loss, and the three figures that calibrate it to a stress."""

    full_current: float = Field(description="The liquidity-adjusted ES of the last 250 losses.")
    reduced_current: float = Field(description="The same, of the reduced factors alone.")
    reduced_stressed: float = Field(description="Theirs in the stress window.")
    calibrated: float = Field(
        description="reduced_stressed * max(1, full_current / reduced_current)."
    )


class FrtbEsResult(DataResult):
    """The FRTB's ES of all risk classes together and of each, and the capital charge from them."""

    stress_window: Stretch = Field(
        description="The 250 ten-day losses in which the reduced factors' ES is largest."
    )
    imcc: float = Field(description="The mean of `all_classes` and the sum over `classes`.")
    reduced_share: float | None = Field(
        description="reduced_current / full_current of all classes; null if the latter is zero."
    )
    all_classes: CalibratedEs = Field(description="Of the whole portfolio.")
    classes: dict[str, CalibratedEs] = Field(description="Of each risk class that is held.")
