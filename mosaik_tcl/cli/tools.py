"""Commands that run no scenario: inspect and serve."""

import json
from typing import Any

import click

from mosaik_tcl.base.errors import located
from mosaik_tcl.cli.options import parse_where

_SERVED = ("population", "controller", "feeder", "signal")


@click.command()
@click.argument("file")
@click.option("--column", metavar="NAME")
@click.option("--sample-period", metavar="2s", help="For a file with no time axis.")
@click.option("--dayfirst/--monthfirst", default=None, help="How to read 01/02/2024.")
@click.option("--timezone", metavar="ZONE", help="The zone of the file's clock.")
@click.option("--decimal", type=click.Choice([".", ","]))
@click.option("--unit")
@click.option("--encoding")
@click.option("--sheet")
@click.option(
    "--labels", type=click.Choice(["start", "end"]), help="What a time is of its interval."
)
@click.option(
    "--readings",
    type=click.Choice(["samples", "register", "changes"]),
    help="What a meter's values are.",
)
@click.option("--where", multiple=True, metavar="COLUMN=VALUE", help="Keep only these rows.")
@click.option("--json", "as_json", is_flag=True)
def inspect(file: str, as_json: bool, **choice: Any) -> None:
    """Show what is understood of a time-series file."""
    from mosaik_tcl.cli import terminal
    from mosaik_tcl.files.formats import locate
    from mosaik_tcl.files.recording import Choice, DataFile

    choice["where"] = parse_where(choice["where"])
    with located(file):
        found = DataFile(locate(file), Choice.parse(choice)).inspect()
    if as_json:
        click.echo(json.dumps(found, indent=1))
        return
    notices = found["notices"]
    if found["time_axis"] not in ("calendar", "none"):
        notices.append("the file has no years of its own, so those of start and end mean nothing")
    shown = {**found, "columns": ", ".join(found["columns"])}
    del shown["notices"]
    for key, value in shown.items():
        text = f"{value:.9g}" if isinstance(value, float) else value
        terminal.say(f"{key:<10} {'not given' if value is None else text}")
    terminal.notices(notices)


@click.command()
@click.argument("simulator", type=click.Choice(_SERVED), default="population")
@click.option("--host", default="127.0.0.1", show_default=True)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=5555,
    show_default=True,
    help="0 takes a free one.",
)
@click.option("--once", is_flag=True, help="Exit after the first World.")
def serve(simulator: str, host: str, port: int, once: bool) -> None:
    """Host a simulator for a World elsewhere.

    mosaik's protocol has no authentication: whoever reaches the port can use the simulator.
    """
    from mosaik_tcl import simulators
    from mosaik_tcl.simulators.serve import serve as host_simulator

    click.echo(
        "note: mosaik's protocol has no authentication;"
        " whoever reaches this port can use the simulator",
        err=True,
    )
    host_simulator(
        getattr(simulators, f"{simulator.title()}Simulator"), host, port, once, click.echo
    )
