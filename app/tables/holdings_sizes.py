"""What one of an amount stands for: a share or a contract, a fraction or a percentage."""

import re

from app.core.notices.errors import Answer
from app.tables import names
from app.tables.base import AmbiguousError, UnreadableError, lines_of, listed, shown
from app.tables.holdings_lines import Reading
from app.tables.holdings_words import SCALED

# The expiry, the right and the strike, as exchanges write them: 250516C00280000.
_OPTION_SYMBOL = re.compile(r"[0-9]{6}[CP][0-9.]+$")
# A two-for-one split puts a price further than this factor from its former self.
_FAR = 1.8


def check_sizes(reading: Reading) -> None:
    """Turns contracts into units and percentages into fractions, and warns of other scales."""
    if reading.unit == "quantities":
        _multiply_contracts(reading)
        _compare_prices(reading)
    elif reading.unit == "weights":
        _divide_percentages(reading)
    else:
        _check_money(reading)


def _multiply_contracts(reading: Reading) -> None:
    grid, sizes = reading.grid, reading.columns.multiplier
    if sizes is None:
        _refuse_options(reading)
        return
    for line in reading.lines:
        if (size := grid.number(line.row, sizes)) is None and grid.text(line.row, sizes):
            cell = shown(line.row.at(sizes))
            raise UnreadableError(f"Line {line.row.line} has {cell} for a multiplier.")
        line.amount *= size or 1


def _refuse_options(reading: Reading) -> None:
    """Asks about options: their quantities count contracts, and their prices are for one share."""
    stated, strikes = reading.stated, reading.grid.headed(r"\bstrike")
    options = [
        line.name
        for line in reading.lines
        if reading.known.get(line.name)
        and not stated.leaves_out(line.name, line.row.line)
        and (_OPTION_SYMBOL.search(line.name) or reading.number(line, strikes))
    ]
    if stated.unit or not options:
        return
    answers = reading.columns.answers([] if reading.partner is None else [reading.partner])
    label = "The histories are prices of whole contracts"
    answers.append(Answer(label, holdings_unit="quantities"))
    if len(options) < len(reading.lines):
        answers.append(stated.without("Leave the options out", options))
    raise AmbiguousError(
        f"{listed(options)} are options, and nothing gives the size of a contract. Add a "
        "column headed Multiplier. Set holdings_unit if the prices are of whole contracts.",
        "holdings_unit",
        answers,
    )


def _compare_prices(reading: Reading) -> None:
    """Quantities are valued at the last prices, so those should be near the list's own."""
    # Beside quantities of 1, any price could pass for their value.
    are_ones = 2 * sum(abs(line.amount) == 1 for line in reading.lines) > len(reading.lines)
    ratios = {}
    for line in (x for x in reading.lines if x.amount and not reading.columns.currency_columns):
        own = [reading.number(line, column) for column in reading.columns.prices]
        # A value also shows a contract's size, or a price in percent.
        if not are_ones and (value := reading.number(line, reading.partner)):
            own = [value / line.amount]
        if (last := reading.known.get(line.name)) and any(own):
            found = (last / abs(price) for price in own if price)
            ratios[line.name] = min(found, key=lambda ratio: max(ratio, 1 / (ratio or 1e-300)))
    if odd := [name for name, ratio in ratios.items() if not 1 / _FAR < ratio < _FAR]:
        reading.doubt(
            f"The last prices of {listed(odd)} are far from those in the holdings: "
            f"{ratios[odd[0]]:.3g} times, for the first.",
            "Look for a split, pence, contracts or another listing, or hold them as money.",
            odd,
        )


def _divide_percentages(reading: Reading) -> None:
    # A cell with a percent sign is a fraction already.
    if any("%" in str(line.row.at(reading.column)) for line in reading.lines):
        return
    # Fractions would mean ten times leverage.
    is_large = sum(abs(line.amount) for line in reading.lines) > 10
    if is_large or names.says(reading.heading, "%|percent|pct"):
        for line in reading.lines:
            line.amount /= 100


def _check_money(reading: Reading) -> None:
    if names.says(reading.heading, SCALED):
        reading.doubt(f"Figures are in the unit of {shown(reading.heading)}, unscaled.")
    notional = reading.grid.headed("notional") or reading.column
    if futures := [x.row for x in reading.lines if not x.amount and reading.number(x, notional)]:
        reading.doubt(
            f"A holding on {lines_of(futures)} has a notional but no value, as a future has. Its "
            "risk is left out.",
            f"Set amount_column to {shown(reading.grid.titles[notional])}.",
        )
