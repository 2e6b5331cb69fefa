"""The `tailgauge` command. Each subcommand imports what it needs, so that --help is instant."""

import json
import os
import re
import shutil
import signal
import sys
import threading
from collections.abc import Container, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from app import collector, logs

if TYPE_CHECKING:
    from app.settings import Settings

_DRAIN_SECONDS = 30
# Longer than the 60 s for which common proxies reuse a connection. Were we to close it first, a
# request sent at that moment would fail.
_KEEP_ALIVE_SECONDS = 75
_KINDS = (
    "prices",
    "rates",
    "returns",
    "percent_returns",
    "log_returns",
    "gross_returns",
    "pnl",
    "losses",
)

JobWorkers = Annotated[
    int | None,
    typer.Option(min=0, help="Processes that run jobs. By default TAILGAUGE_JOB_WORKERS, or 1."),
]

cli = typer.Typer(
    help="Value at Risk, Expected Shortfall and their backtests.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)


@cli.callback()
def _before_any_command() -> None:
    collector.relax()


@cli.command()
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on.")] = 8000,
    workers: Annotated[int, typer.Option(min=1, help="Processes that answer requests.")] = 1,
    job_workers: JobWorkers = None,
    allow_open: Annotated[
        bool, typer.Option("--allow-open", help="Listen beyond loopback without API keys.")
    ] = False,
    root_path: Annotated[
        str, typer.Option(help="The prefix that a proxy strips from each path, such as /risk.")
    ] = "",
    keep_alive: Annotated[
        int, typer.Option(min=1, help="Seconds for which an idle connection stays open.")
    ] = _KEEP_ALIVE_SECONDS,
) -> None:
    """Run the HTTP service, and its job workers."""
    import uvicorn

    from app.api.metrics_folder import shared_folder
    from app.machine import core_limit
    from app.settings import MisspeltKeysError, is_loopback, require_intended_keys

    if allow_open:
        os.environ["TAILGAUGE_ALLOW_OPEN"] = "true"
    settings = _settings()
    try:
        require_intended_keys(settings)
    except MisspeltKeysError as error:
        _fail(str(error))
    prefix = f"/{root_path.strip('/')}".rstrip("/")
    if not re.fullmatch(r"(/[A-Za-z0-9._~-]+)*", prefix):
        _fail("--root-path: give a path of letters, digits and . _ ~ -, such as /risk.")
    if not (is_loopback(host) or settings.keys or settings.allow_open):
        _fail(
            f"refusing to listen on {host} without TAILGAUGE_API_KEYS. If the service is meant "
            "to be open, add --allow-open or set TAILGAUGE_ALLOW_OPEN=true."
        )
    count = settings.job_workers if job_workers is None else job_workers
    # Several API processes share one set of job workers, which this process then keeps.
    os.environ["TAILGAUGE_JOB_WORKERS"] = str(count if workers == 1 else 0)
    os.environ["TAILGAUGE_MAX_CORES"] = str(
        max(1, min(settings.max_cores, core_limit() // workers))
    )
    # uvicorn raises the signal again once it has drained; an orderly stop exits with 0.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    if workers == 1:
        from app.warm_up import leave_out_pyarrow

        leave_out_pyarrow()
    with _job_workers(0 if workers == 1 else count):
        try:
            uvicorn.run(
                "app.main:app",
                host=host,
                port=port,
                workers=workers,
                root_path=prefix,
                ws="none",
                timeout_keep_alive=keep_alive,
                log_config=logs.dictionary(settings.log_level),
                timeout_graceful_shutdown=_DRAIN_SECONDS,
                timeout_worker_healthcheck=30,
            )
        finally:
            shutil.rmtree(shared_folder(), ignore_errors=True)


@cli.command()
def worker(
    job_workers: JobWorkers = None,
    check: Annotated[
        bool, typer.Option("--check", help="Only check that a worker here is alive, and jobs move.")
    ] = False,
) -> None:
    """Run job workers alone, on the database that the service uses."""
    logs.configure(_settings().log_level)
    if check:
        from app.jobs.store import Store
        from app.jobs.supervisor import complaint

        if found := complaint(Store(_settings())):
            typer.echo(f"tailgauge: {found}", err=True)
        raise typer.Exit(1 if found else 0)
    from app.settings import warn_of_stray_variables

    warn_of_stray_variables()
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    with _job_workers(max(1, job_workers or _settings().job_workers)):
        stopping.wait()


@cli.command()
def report(
    file: Annotated[Path | None, typer.Argument(help="CSV, a workbook or Parquet.")] = None,
    demo: Annotated[bool, typer.Option("--demo", help="Use the S&P 500 and NASDAQ.")] = False,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="By default NAME-report.html here. - for stdout."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    column: Annotated[list[str] | None, typer.Option(help="Repeat for a portfolio.")] = None,
    position: Annotated[list[str] | None, typer.Option(help="One for each column.")] = None,
    level: Annotated[str | None, typer.Option(help="The confidence level: 0.975.")] = None,
    kind: Annotated[str | None, typer.Option(help=", ".join(_KINDS))] = None,
    window: Annotated[str | None, typer.Option(help="The backtest's window.")] = None,
    seed: Annotated[str | None, typer.Option(help="Makes the report repeatable.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Such as cp1252.")] = None,
    separator: Annotated[str | None, typer.Option(help="A character, tab, space or none.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark: . or ,")] = None,
    date_format: Annotated[str | None, typer.Option(help="day_first, month_first, ...")] = None,
    header_line: Annotated[str | None, typer.Option(help="From 1; 0 for no header.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The name of a workbook's sheet.")] = None,
    member: Annotated[str | None, typer.Option(help="The name of a file in a .zip.")] = None,
    series_column: Annotated[str | None, typer.Option(help="A long table's names.")] = None,
    value_column: Annotated[str | None, typer.Option(help="A long table's values.")] = None,
    holdings: Annotated[Path | None, typer.Option(help="A file of names and amounts.")] = None,
    quantities: Annotated[
        list[str] | None,
        typer.Option(
            "--quantities", "--quantity", help="Units, one for each column; or true, for holdings."
        ),
    ] = None,
    horizon: Annotated[str | None, typer.Option(help="The periods to look ahead: 1.")] = None,
    var_column: Annotated[str | None, typer.Option(help="The file's own VaR, to test.")] = None,
    es_column: Annotated[str | None, typer.Option(help="The ES that goes with it.")] = None,
    time_zone: Annotated[str | None, typer.Option(help="Such as Europe/Berlin.")] = None,
    blank_days: Annotated[str | None, typer.Option(help="holidays or exceptions.")] = None,
    date_column: Annotated[str | None, typer.Option(help="What dates the rows, or each.")] = None,
    duplicates: Annotated[str | None, typer.Option(help="last, first or sum.")] = None,
    layout: Annotated[str | None, typer.Option(help="rows, if each is a series.")] = None,
    missing: Annotated[str | None, typer.Option(help="For gaps: drop, carry or zero.")] = None,
    name_column: Annotated[str | None, typer.Option(help="The holdings' names.")] = None,
    amount_column: Annotated[str | None, typer.Option(help="The holdings' amounts.")] = None,
    holdings_unit: Annotated[
        str | None, typer.Option(help="positions, quantities or weights.")
    ] = None,
    holdings_header_line: Annotated[str | None, typer.Option(help="From 1; 0 for none.")] = None,
    holdings_sheet: Annotated[str | None, typer.Option(help="The holdings' sheet.")] = None,
    holdings_decimal: Annotated[str | None, typer.Option(help="Their decimal mark.")] = None,
    leave_out: Annotated[list[str] | None, typer.Option(help="A holding; repeat it.")] = None,
    short_when: Annotated[str | None, typer.Option(help="Such as Side=S, or none.")] = None,
    lines_where: Annotated[str | None, typer.Option(help="Such as Level=Summary, or all.")] = None,
    currency_column: Annotated[str | None, typer.Option(help="The amounts', or none.")] = None,
    holdings_fx: Annotated[list[str] | None, typer.Option(help="Such as EUR=1.08.")] = None,
    contract_sizes: Annotated[str | None, typer.Option(help="Such as 100; MES=5.")] = None,
) -> None:
    """Write a risk report on a price file, as one HTML page. Needs no running service."""
    if demo == (file is not None):
        _fail("give a file, or --demo.")
    from threadpoolctl import threadpool_limits

    from app.core.numerics.spreading import Cores
    from app.report.command import write_report
    from app.schemas.problems import Refusal

    single = {
        "level": level,
        "kind": kind,
        "window": window,
        "horizon": horizon,
        "var_column": var_column,
        "es_column": es_column,
        "blank_days": blank_days,
        "missing": missing,
        "name_column": name_column,
        "amount_column": amount_column,
        "holdings_unit": holdings_unit,
        "holdings_header_line": holdings_header_line,
        "holdings_sheet": holdings_sheet,
        "holdings_decimal": holdings_decimal,
        "contract_sizes": contract_sizes,
        "short_when": short_when,
        "lines_where": lines_where,
        "currency_column": currency_column,
        "seed": seed,
        "encoding": encoding,
        "separator": separator,
        "decimal": decimal,
        "date_format": date_format,
        "time_zone": time_zone,
        "date_column": date_column,
        "duplicates": duplicates,
        "layout": layout,
        "header_line": header_line,
        "sheet": sheet,
        "member": member,
        "series_column": series_column,
        "value_column": value_column,
    }
    fields = [(name, value) for name, value in single.items() if value is not None]
    fields += [("columns", name) for name in column or ()]
    fields += [("positions", amount) for amount in position or ()]
    fields += [("quantities", amount) for amount in quantities or ()]
    fields += [("leave_out", name) for name in leave_out or ()]
    fields += [("holdings_fx", rate) for rate in holdings_fx or ()]
    settings = _settings()
    most_bytes = settings.max_body_bytes
    try:
        # As in the service: BLAS on one thread sums in one order, and the work itself is spread.
        with threadpool_limits(1), Cores(settings.cores).serving():
            write_report(file, fields, output, as_json, settings.limits, most_bytes, holdings)
    except Refusal as refusal:
        _fail(
            re.sub(
                r"(?<=[Ss]et )(\w+)(?= to|[.,]| or)", lambda m: _flag(m[1], single), refusal.detail
            )
        )
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}")


def _flag(name: str, options: Container[str]) -> str:
    return f"--{name.replace('_', '-')}" if name in options else name


@contextmanager
def _job_workers(count: int) -> Iterator[None]:
    if count == 0:
        yield
        return
    from app.jobs.supervisor import Supervisor

    supervisor = Supervisor(_settings(), count)
    supervisor.start()
    try:
        yield
    finally:
        supervisor.stop()


def _settings() -> "Settings":
    from pydantic import ValidationError

    from app.settings import Settings

    try:
        return Settings()
    except ValidationError as error:
        first = error.errors()[0]
        _fail(f"TAILGAUGE_{str(first['loc'][0]).upper()}: {first['msg']}")


def _fail(message: str) -> NoReturn:
    typer.echo("tailgauge: " + "".join(c if c.isprintable() else " " for c in message), err=True)
    raise typer.Exit(2)


@cli.command()
def warm() -> None:
    """Compile the numerical kernels into their cache, so that the service starts quickly."""
    from app.warm_up import warm_up

    warm_up()


@cli.command()
def openapi() -> None:
    """Print the OpenAPI document."""
    from app.main import app

    text = json.dumps(app.openapi(), indent=1)
    # An example's series takes one line, not hundreds.
    typer.echo(re.sub(r'\[(\s+"?[-\d.e+]+"?,?)+\s+\]', lambda m: "".join(m[0].split()), text))
