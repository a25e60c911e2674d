"""Commands that run many episodes."""

from collections.abc import Callable
from typing import Any, Unpack

import click

from mosaik_tcl.base.errors import RunError, located
from mosaik_tcl.cli.options import BatchOptions, batch_options, names, scenario_options


def run_batch(
    function: Callable[..., Any], options: BatchOptions, *args: Any, **kwargs: Any
) -> None:
    from mosaik_tcl.cli import terminal
    from mosaik_tcl.study.episodes import Options

    try:
        with terminal.progress_bar("episodes") as progress:
            done = function(*args, **kwargs, options=Options(**options, progress=progress))
    except KeyboardInterrupt:
        terminal.say("Finished episodes are kept; the same command takes up the rest.", error=True)
        raise
    terminal.notices(done.notices)
    for table in done.shown:
        terminal.table(table.headings, table.rows, table.title, table.note)
    terminal.answers(done.answers)
    terminal.say(f"Report: {done.folder / 'report.html'}")
    if done.failures:
        raise RunError("\n".join(done.failures))


@click.command()
@scenario_options
@click.option(
    "--controllers", default="ftiss,pi,observer,markov,priority", show_default=True, metavar="A,B,C"
)
@batch_options(episodes=5)
def compare(
    scenario: str,
    settings: dict[str, Any],
    controllers: str,
    episodes: int,
    **options: Unpack[BatchOptions],
) -> None:
    """Compare controllers on the same seeds."""
    from mosaik_tcl.study import sweeps

    run_batch(sweeps.compare, options, scenario, names(controllers), episodes, settings=settings)


@click.command()
@scenario_options
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="KEY=A,B,C",
    help="Repeat it for all combinations.",
)
@click.option(
    "--metric", default="rmse_mean_pct", show_default=True, help="The figure to plot first."
)
@batch_options(episodes=1)
def sweep(
    scenario: str,
    settings: dict[str, Any],
    vary: tuple[str, ...],
    metric: str,
    episodes: int,
    **options: Unpack[BatchOptions],
) -> None:
    """Run a scenario for several values of its keys."""
    from mosaik_tcl.scenario.toml_file import parse_setting, parse_value
    from mosaik_tcl.study import sweeps

    values = {}
    for key, text in (parse_setting(each, "--vary") for each in vary):
        whole = parse_value(f"[{text}]")
        values[key] = (
            whole if isinstance(whole, list) else [parse_value(each) for each in text.split(",")]
        )
    run_batch(sweeps.sweep, options, scenario, values, episodes, settings=settings, metric=metric)


@click.command()
@scenario_options
@click.option("--levels", type=int, default=8, show_default=True, help="Changes to try each way.")
@click.option("--ramp", default="15min", show_default=True, help="Time to reach a change.")
@click.option(
    "--tolerance",
    type=float,
    default=0.1,
    show_default=True,
    help="Allowed error, as a share of the change.",
)
@batch_options(episodes=1)
def flex(
    scenario: str,
    settings: dict[str, Any],
    levels: int,
    ramp: str,
    tolerance: float,
    episodes: int,
    **options: Unpack[BatchOptions],
) -> None:
    """Find how many MW the fleet can hold, and for how long."""
    from mosaik_tcl.base.settings import seconds
    from mosaik_tcl.study.flexibility import flexibility

    with located("--ramp"):
        ramp_s = seconds(ramp)
    run_batch(
        flexibility,
        options,
        scenario,
        levels=levels,
        ramp_s=ramp_s,
        tolerance=tolerance,
        episodes_each=episodes,
        settings=settings,
    )


@click.command()
@click.option(
    "--variants",
    is_flag=True,
    help="Also both ambient readings, bin placements and three bin widths.",
)
@batch_options(episodes=10)
def paper(variants: bool, episodes: int, **options: Unpack[BatchOptions]) -> None:
    """Run the FTISS paper's experiments beside its tables."""
    from mosaik_tcl.study.paper import reproduce

    run_batch(reproduce, options, episodes, variants=variants)
