"""The command line. Heavy imports wait inside the commands, so that --help is instant."""

import json
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from mosaik_tcl.errors import InputError, RunError, located, suggest

_BAD_INPUT, _FAILED, _INTERRUPTED = 2, 1, 130
_SERVED = ("population", "controller", "feeder", "signal")


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (InputError, RunError, KeyboardInterrupt, OSError) as stop:
            if isinstance(stop, BrokenPipeError):
                raise
            from mosaik_tcl import terminal

            interrupted = isinstance(stop, KeyboardInterrupt)
            terminal.say("interrupted" if interrupted else f"error: {stop}", "red", error=True)
            if result := getattr(stop, "result", None):
                steps = result.summary["steps"]
                terminal.say(
                    f"The {steps} finished steps are in {result.folder}, marked as partial.",
                    error=True,
                )
            sys.exit(
                _INTERRUPTED
                if interrupted
                else _BAD_INPUT
                if isinstance(stop, InputError)
                else _FAILED
            )

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="mosaik-tcl")
def cli() -> None:
    """What can a fleet of thermostatically controlled loads do for a feeder?

    Start with: mosaik-tcl run feeder
    """


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # keep results, as for Ctrl-C
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    cli(prog_name="mosaik-tcl")


def _parse_settings(
    _ctx: click.Context, _param: click.Parameter, given: tuple[str, ...]
) -> dict[str, Any]:
    from mosaik_tcl.study.scenario_file import parse_setting, parse_value

    return {key: parse_value(value) for key, value in map(parse_setting, given)}


def _stack(*decorators: Callable[..., Any]) -> Callable[..., Any]:
    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


_scenario = _stack(
    click.argument("scenario"),
    click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="KEY=VALUE",
        callback=_parse_settings,
        help="Change a key, such as population.0.count=5000.",
    ),
)
_output = _stack(
    click.option(
        "--out",
        type=click.Path(path_type=Path),
        metavar="DIR",
        help="Default: a folder in results/.",
    ),
    click.option("--force", "overwrite", is_flag=True, help="Replace the result that is in DIR."),
)


def _batch(episodes: int) -> Callable[..., Any]:
    return _stack(
        click.option(
            "--episodes",
            type=click.IntRange(1),
            default=episodes,
            show_default=True,
            help="Seeds for each case.",
        ),
        _output,
        click.option(
            "--workers", type=click.IntRange(1), help="Local processes. Default: one a core."
        ),
        click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead."),
    )


def _run_batch(
    function: Callable[..., Any], options: dict[str, Any], *args: Any, **kwargs: Any
) -> None:
    from mosaik_tcl import terminal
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
    for answer in done.answers:
        terminal.say(f"{answer.question} {answer.text}")
    terminal.say(f"Report: {done.folder / 'report.html'}")
    if done.failures:
        raise RunError("\n".join(done.failures))


@cli.command()
@_scenario
@_output
@click.option("--figures", is_flag=True, help="Also write each figure as PNG and SVG.")
def run(
    scenario: str, settings: dict[str, Any], out: Path | None, overwrite: bool, figures: bool
) -> None:
    """Run a bundled scenario, a TOML file or a result folder."""
    from mosaik_tcl import terminal

    with terminal.progress_bar("steps") as progress:
        from mosaik_tcl.study import folders, result, runner, verdict

        loaded = runner.Scenario.load(scenario, settings)
        if out is None:
            out = Path("results", folders.safe_name(loaded.name))
            out = out if overwrite else folders.unused(out)
        done = runner.run(loaded, out, overwrite=overwrite, progress=progress)
        if figures:
            done.export_figures(out / result.FIGURES)
    terminal.notices(done.summary["notices"])
    terminal.table(verdict.HEADINGS, verdict.table(done.summary))
    for answer in verdict.answers(done.summary):
        terminal.say(f"{answer.question} {answer.text}")
    terminal.say(f"Report: {out / result.REPORT}")


@cli.command("list")
def list_scenarios() -> None:
    """Describe the bundled scenarios."""
    from mosaik_tcl.study import scenario_file

    for name, path in scenario_file.bundled().items():
        click.echo(f"{name:<12} {scenario_file.read(path)['description']}")


@cli.command()
@click.argument("file", type=click.Path(path_type=Path), default="study.toml")
@click.option(
    "--from", "name", default="feeder", show_default=True, help="The bundled scenario to copy."
)
def init(file: Path, name: str) -> None:
    """Copy a bundled scenario to FILE, to edit."""
    from mosaik_tcl.study.scenario_file import bundled

    if name not in bundled():
        raise InputError(f"--from {name}: is no bundled scenario; {suggest(name, bundled())}")
    if file.is_dir():
        file /= "study.toml"
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("xb") as copy:
            copy.write(bundled()[name].read_bytes())
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}; name a new file") from None
    click.echo(f"Wrote {file}. Edit it, and give it to `mosaik-tcl run`.")


@cli.command()
@_scenario
@click.option(
    "--controllers", default="ftiss,pi,observer,markov,priority", show_default=True, metavar="A,B,C"
)
@_batch(episodes=5)
def compare(
    scenario: str, settings: dict[str, Any], controllers: str, episodes: int, **options: Any
) -> None:
    """Compare controllers on the same seeds."""
    from mosaik_tcl.study import sweeps

    names = [name.strip() for name in controllers.split(",") if name.strip()]
    _run_batch(sweeps.compare, options, scenario, names, episodes, settings=settings)


@cli.command()
@_scenario
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="KEY=A,B,C",
    help="Repeat it for all combinations.",
)
@click.option("--metric", default="rmse_pct", show_default=True, help="The figure to plot first.")
@_batch(episodes=1)
def sweep(
    scenario: str,
    settings: dict[str, Any],
    vary: tuple[str, ...],
    metric: str,
    episodes: int,
    **options: Any,
) -> None:
    """Run a scenario for several values of its keys."""
    from mosaik_tcl.study import sweeps
    from mosaik_tcl.study.scenario_file import parse_setting, parse_value

    values = {}
    for key, text in (parse_setting(each, "--vary") for each in vary):
        whole = parse_value(f"[{text}]")
        values[key] = (
            whole if isinstance(whole, list) else [parse_value(each) for each in text.split(",")]
        )
    _run_batch(sweeps.sweep, options, scenario, values, episodes, settings=settings, metric=metric)


@cli.command()
@_scenario
@click.option("--levels", type=int, default=8, show_default=True, help="Changes to try each way.")
@click.option("--ramp", default="15min", show_default=True, help="Time to reach a change.")
@click.option(
    "--tolerance",
    type=float,
    default=0.1,
    show_default=True,
    help="Allowed error, as a share of the change.",
)
@_batch(episodes=1)
def flex(
    scenario: str,
    settings: dict[str, Any],
    levels: int,
    ramp: str,
    tolerance: float,
    episodes: int,
    **options: Any,
) -> None:
    """Find how many MW the fleet can hold, and for how long."""
    from mosaik_tcl.settings import seconds
    from mosaik_tcl.study.flexibility import flexibility

    with located("--ramp"):
        ramp_s = seconds(ramp)
    _run_batch(
        flexibility,
        options,
        scenario,
        levels=levels,
        ramp_s=ramp_s,
        tolerance=tolerance,
        episodes_each=episodes,
        settings=settings,
    )


@cli.command()
@click.option(
    "--variants",
    is_flag=True,
    help="Also both ambient readings, bin placements and three bin widths.",
)
@_batch(episodes=10)
def paper(variants: bool, episodes: int, **options: Any) -> None:
    """Run the FTISS paper's experiments beside its tables."""
    from mosaik_tcl.study.paper import reproduce

    _run_batch(reproduce, options, episodes, variants=variants)


@cli.command()
@click.argument("file")
@click.option("--column", metavar="NAME")
@click.option("--sample-period", metavar="2s", help="For a file with no time axis.")
@click.option("--dayfirst/--monthfirst", default=None, help="How to read 01/02/2024.")
@click.option("--timezone", metavar="ZONE", help="The zone of the file's clock.")
@click.option("--decimal", type=click.Choice([".", ","]))
@click.option("--unit")
@click.option("--encoding")
@click.option("--sheet")
@click.option("--json", "as_json", is_flag=True)
def inspect(file: str, as_json: bool, **choice: Any) -> None:
    """Show what is understood of a time-series file."""
    from mosaik_tcl import terminal
    from mosaik_tcl.signals.files import locate
    from mosaik_tcl.signals.recording import Choice, DataFile

    with located(file):
        found = DataFile(locate(file), Choice.parse(choice)).inspect()
    if as_json:
        click.echo(json.dumps(found, indent=1))
        return
    notices = found.pop("notices")
    if found["time_axis"] not in ("calendar", "none"):
        notices.append("the file has no years of its own, so those of start and end mean nothing")
    found["columns"] = ", ".join(found["columns"])
    for key, value in found.items():
        text = f"{value:.9g}" if isinstance(value, float) else value
        terminal.say(f"{key:<10} {'not given' if value is None else text}")
    terminal.notices(notices)


@cli.command()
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
