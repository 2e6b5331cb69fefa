"""What `tailgauge report` does."""

import sys
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from app.core.notices.quoting import listing, quoted
from app.demo.samples import DEMO_NAME, DEMO_POSITIONS, index_closes_csv
from app.report import wording
from app.report.caveats import is_minor
from app.report.plan import REPORT
from app.schemas.base import Limits
from app.schemas.problems import Refusal
from app.schemas.report import Assumptions, ReportOptions, ReportRequest, from_form


def write_report(
    file: Path | None,
    fields: list[tuple[str, str]],
    output: Path | None,
    as_json: bool,
    limits: Limits,
    most_bytes: int,
    holdings: Path | None = None,
) -> None:
    """Runs the `report` command: writes a report on `file` to `output`, as HTML or JSON.

    `fields` are the report's options, as a form's (name, text) pairs. Without a file it reports on
    the demonstration data, and without an output it writes to standard output. `most_bytes` limits
    each file that is read.
    """
    is_chosen = holdings or {"columns", "positions", "quantities"} & {name for name, _ in fields}
    if file is None and not is_chosen:
        fields = fields + [("columns", name) for name in DEMO_POSITIONS]
        fields += [("positions", str(amount)) for amount in DEMO_POSITIONS.values()]
    content, name = (
        (_read(file, most_bytes), file.name) if file else (index_closes_csv(), DEMO_NAME)
    )
    if output is None and not as_json:
        output = Path(f"{Path(name).stem}-report.html")
    held = (_read(holdings, most_bytes), holdings.name) if holdings else None
    if output and output.exists() and any(map(output.samefile, filter(None, (file, holdings)))):
        raise Refusal.on(
            "output", "The report would overwrite its own input. Choose another --output."
        )
    request = ReportRequest.of(content, name, from_form(ReportOptions, fields), limits, held)
    with Progress(
        console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as progress:
        bar = progress.add_task("Computing", total=1.0)
        result = REPORT.plan(request).run(lambda done: progress.update(bar, completed=done))
        written = (
            result.model_dump_json(indent=1).encode() + b"\n" if as_json else REPORT.encode(result)
        )
    if output is None or str(output) == "-":
        sys.stdout.buffer.write(written)
        return
    output.write_bytes(written)
    lines = [
        wording.summary(result),
        wording.reading(result),
        *_holdings_read(result.assumptions),
        *(f"{'Note' if is_minor(w) else 'Warning'}: {w.message}" for w in result.warnings),
        f"Wrote {output}",
    ]
    sys.stdout.buffer.write("\n".join([*lines, ""]).encode(sys.stdout.encoding, "replace"))


def _holdings_read(assumed: Assumptions) -> list[str]:
    if (read := assumed.holdings_read_as) is None:
        return []
    left = [f"line {each.line} ({each.reason})" for each in assumed.holdings_left_out]
    used = f"The holdings are {quoted(read.amount_column)}, by {quoted(read.name_column)}."
    return [f"{used} Left out: {listing(left)}." if left else used]


def _read(file: Path, most_bytes: int) -> bytes:
    with file.open("rb") as stream:
        content = stream.read(most_bytes + 1)
    if len(content) > most_bytes:
        raise Refusal.on("file", f"The limit is {most_bytes:,} bytes in a file.")
    return content
