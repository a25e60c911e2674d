"""Commands about one scenario: run, list and init."""

from pathlib import Path
from typing import Any

import click

from mosaik_tcl.base.errors import InputError, suggest
from mosaik_tcl.cli.options import output_options, scenario_options


@click.command()
@scenario_options
@output_options
@click.option("--figures", is_flag=True, help="Also write each figure as PNG and SVG.")
def run(
    scenario: str, settings: dict[str, Any], out: Path | None, overwrite: bool, figures: bool
) -> None:
    """Run a bundled scenario, a TOML file or a result folder."""
    from mosaik_tcl.cli import terminal

    with terminal.progress_bar("steps") as progress:
        from mosaik_tcl.cosimulation import runner
        from mosaik_tcl.report import verdict
        from mosaik_tcl.results import folders, stored

        loaded = runner.Scenario.load(scenario, settings)
        with folders.chosen(out, overwrite, folders.safe_name(loaded.name)) as out:
            done = runner.run(loaded, out, overwrite=overwrite, progress=progress)
        if figures:
            done.export_figures(out / stored.FIGURES)
    terminal.notices(done.summary["notices"])
    terminal.table(verdict.HEADINGS, verdict.table(done.summary))
    terminal.answers(verdict.answers(done.summary))
    terminal.say(f"Report: {out / stored.REPORT}")


@click.command("list")
def list_scenarios() -> None:
    """Describe the bundled scenarios."""
    from mosaik_tcl.scenario import toml_file

    for name, path in toml_file.bundled().items():
        click.echo(f"{name:<12} {toml_file.read(path)['description']}")


@click.command()
@click.argument("file", type=click.Path(path_type=Path), default="study.toml")
@click.option(
    "--from", "name", default="feeder", show_default=True, help="The bundled scenario to copy."
)
def init(file: Path, name: str) -> None:
    """Copy a bundled scenario to FILE, to edit."""
    from mosaik_tcl.scenario.toml_file import bundled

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
