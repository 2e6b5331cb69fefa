"""The `tailgauge` command. Each subcommand imports what it needs, so that --help is instant."""

import json
import re
from typing import Annotated

import typer

cli = typer.Typer(
    help="Value at Risk, Expected Shortfall and their backtests.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)


@cli.command()
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on.")] = 8000,
    workers: Annotated[int, typer.Option(min=1, help="Processes that answer requests.")] = 1,
) -> None:
    """Run the HTTP service."""
    import uvicorn

    uvicorn.run("app.main:app", host=host, port=port, workers=workers)


@cli.command()
def warm() -> None:
    """Compile the numerical kernels into their cache, so that the service starts quickly."""
    from app.operations.warm_up import warm_up

    warm_up()


@cli.command()
def openapi() -> None:
    """Print the OpenAPI document."""
    from app.main import app

    text = json.dumps(app.openapi(), indent=1)
    # An example's series takes one line, not hundreds.
    typer.echo(re.sub(r'\[(\s+"?[-\d.e+]+"?,?)+\s+\]', lambda m: "".join(m[0].split()), text))
