"""The command line. Heavy imports wait inside the commands, so that --help is instant."""

import signal
import sys
from typing import Any

import click

from mosaik_tcl.base import garbage
from mosaik_tcl.base.errors import InputError, RunError
from mosaik_tcl.cli import batches, single, studies, tools

_BAD_INPUT, _FAILED, _INTERRUPTED = 2, 1, 130


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (InputError, RunError, KeyboardInterrupt, OSError) as stop:
            if isinstance(stop, BrokenPipeError):
                raise
            from mosaik_tcl.cli import terminal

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


for _command in (
    single.run,
    single.list_scenarios,
    single.init,
    batches.compare,
    batches.sweep,
    batches.flex,
    studies.capacity,
    studies.fit,
    studies.suite,
    batches.paper,
    tools.inspect,
    tools.serve,
):
    cli.add_command(_command)


def main() -> None:
    garbage.collect_rarely()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # keep results, as for Ctrl-C
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    cli(prog_name="mosaik-tcl")
