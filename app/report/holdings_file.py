"""A file as holdings: what POST /v1/holdings answers."""

from app.core.history.source import Source
from app.operations.base import refusing
from app.report.held import Histories, from_file
from app.schemas.base import Limits, warnings_of
from app.schemas.holdings import HoldingsReadAs, HoldingsRequest, HoldingsResult, LineLeftOut
from app.schemas.problems import Refusal


def show_holdings(
    content: bytes,
    options: HoldingsRequest,
    limits: Limits,
    prices: bytes | None = None,
    source: Source | None = None,
) -> HoldingsResult:
    """Reads a file of holdings as a report would, against a file of prices or a dataset."""
    if prices is not None and source is not None:
        raise Refusal.on("dataset", "Give prices or a dataset, and not both.")
    histories = Histories.of_source(source) if source else None
    if prices is not None:
        with refusing("prices"):
            histories = Histories.of_table(options.read(prices, limits))
    with refusing("file"):
        held = from_file(content, histories, options, options.quantities, field="file")
        return HoldingsResult(
            observations=0,
            holdings=held.amounts,
            unit="positions" if held.unit == "money" else held.unit,
            currencies=held.currencies,
            read_as=HoldingsReadAs.of(held),
            left_out=[LineLeftOut(**line._asdict()) for line in held.left_out],
            warnings=warnings_of(held.notices),
        )
