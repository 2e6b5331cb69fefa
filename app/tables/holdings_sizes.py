"""What one of an amount stands for: a share or a contract, a fraction or a percentage."""

import re
from collections import Counter
from statistics import mode

from app.core.notices.errors import Answer
from app.tables import names, numbers
from app.tables.base import MOST_CHOICES, AmbiguousError, UnreadableError, lines_of, listed, shown
from app.tables.holdings_lines import Line, Reading
from app.tables.holdings_words import SCALED

# The expiry, the right and the strike, as exchanges write them: 250516C00280000.
_OPTION_SYMBOL = re.compile(r"[0-9]{6}[CP][0-9.]+$")
# A two-for-one split puts a price further than this factor from its former self.
_FAR = 1.8
# An option's price has few digits, so a size that is worked out from it may be off by this share.
_ROUNDING = 0.01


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
    """An option's quantity counts contracts, and its price is for one unit of the underlying."""
    grid, column, stated = reading.grid, reading.columns.multiplier, reading.stated
    sent, strikes = _stated_sizes(stated.contract_sizes), grid.headed(r"\bstrike")
    unsized, used = [], {""}
    for line in reading.lines:
        own = reading.number(line, column)
        if column is not None and own is None and (cell := grid.text(line.row, column)):
            raise UnreadableError(f"Line {line.row.line} has {shown(cell)} for a multiplier.")
        # A dataset's instrument has no last price here, and a multiplier of its own.
        is_option = reading.known.get(line.name) and (
            _OPTION_SYMBOL.search(line.name) or reading.number(line, strikes)
        )
        key = names.folded(_root(line) if is_option else line.name)
        used.add(key)
        size = (key and sent.get(key)) or own or (is_option and sent.get(""))
        if is_option and not size and not stated.leaves_out(line.name, line.row.line):
            unsized.append(line)
        line.amount *= size or 1
    if unused := sorted(sent.keys() - used):
        reading.doubt(f"No holding takes the contract size of {listed(unused)}.")
    if unsized:
        _ask_for_sizes(reading, unsized)


def _root(option: Line) -> str:
    """The start of an option's name, which it shares with the others on its underlying."""
    return re.split("[ ;]", _OPTION_SYMBOL.sub("", option.name))[0] or option.name


def _stated_sizes(text: str | None) -> dict[str, float]:
    """Reads a text such as "100; MES=5". The size without a name has the key ""."""
    sizes = {}
    for part in filter(str.strip, (text or "").split(";")):
        root, _, figure = part.rpartition("=")
        if "," in part or (size := numbers.parse(figure.strip(), ".") or 0) <= 0:
            message = f"{shown(part)} is no size. Write 100, or 100; MES=5, without commas."
            raise UnreadableError(message, "contract_sizes")
        sizes[names.folded(root)] = size
    return sizes


def _ask_for_sizes(reading: Reading, options: list[Line]) -> None:
    stated, subjects = reading.stated, [line.name for line in options]
    fact = f"{listed(subjects)} are options, and nothing gives the size of a contract."
    if stated.unit and not stated.asks_unit:
        advice = "Set contract_sizes: to 1 if their histories are prices of whole contracts."
        reading.doubt(f"{fact} It was taken as 1.", advice, subjects)
        return
    choices = _implied_sizes(reading, options)
    example = next(iter(choices), "100")
    choices.setdefault("100", "Each is for 100 shares")
    choices.setdefault("1", "The histories are prices of whole contracts")
    sent = f"{stated.contract_sizes}; " if stated.contract_sizes else ""
    answers = reading.columns.answers([] if reading.partner is None else [reading.partner])
    answers += [Answer(label, contract_sizes=sent + sizes) for sizes, label in choices.items()]
    if len(options) < len(reading.lines):
        answers.append(stated.without("Leave the options out", subjects))
    raise AmbiguousError(
        f"{fact} Add a column headed Multiplier. Set contract_sizes, such as '{example}'.",
        "contract_sizes",
        answers,
    )


def _implied_sizes(reading: Reading, options: list[Line]) -> dict[str, str]:
    """Gives `contract_sizes` and its label, if some column shows the sizes.

    On most lines, and three at least, it is quantity times last price times a round number.
    """

    def round_sizes(column: int) -> Counter[tuple[str, float]]:
        found: Counter[tuple[str, float]] = Counter()
        for line in options:
            worth = line.amount * (reading.known[line.name] or 0)
            ratio = abs((reading.number(line, column) or 0) / worth) if worth else 0
            sizes = (float(f"{ratio / step:.0e}") * step for step in (1, 1.25) if 1.5 < ratio < 1e9)
            if size := next((s for s in sizes if abs(ratio - s) < _ROUNDING * s), None):
                found[_root(line), size] += 1
        return found

    counts = {column: round_sizes(column) for column in reading.columns.numeric}
    best = max(counts, key=lambda column: counts[column].total())
    if counts[best].total() <= max(len(options) / 2, 2):
        return {}
    sizes = dict(pair for pair, _ in reversed(counts[best].most_common()))
    usual = mode(sizes.values())
    # A root that shows no size is asked about again.
    is_whole = sizes.keys() == {*map(_root, options)}
    odd = {root: size for root, size in sorted(sizes.items()) if size != usual or not is_whole}
    texts = [f"{root}={size:.10g}" for root, size in odd.items()] + [f"{usual:.10g}"] * is_whole
    said = [f"{size:,.10g} for {root}" for root, size in odd.items()]
    said += [f"{usual:,.10g} for {'the others' if odd else 'each'}"] * is_whole
    label = f"As {reading.grid.titles[best]} implies: {', '.join(said)}"
    return {"; ".join(texts): label[:200]} if len(odd) <= MOST_CHOICES else {}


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
