"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypedDict

import click


def _parse_settings(
    _ctx: click.Context, _param: click.Parameter, given: tuple[str, ...]
) -> dict[str, Any]:
    from mosaik_tcl.scenario.toml_file import parse_setting, parse_value

    return {key: parse_value(value) for key, value in map(parse_setting, given)}


def parse_where(given: tuple[str, ...]) -> dict[str, str | int] | None:
    from mosaik_tcl.scenario.toml_file import parse_setting

    pairs = (parse_setting(each, "--where") for each in given)
    return {key: int(v) if key == "block" and v.isdigit() else v for key, v in pairs} or None


def _stack(*decorators: Callable[..., Any]) -> Callable[..., Any]:
    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    callback=_parse_settings,
    help="Change a key, such as population.0.count=5000.",
)
scenario_options = _stack(click.argument("scenario"), set_option)
output_options = _stack(
    click.option(
        "--out",
        type=click.Path(path_type=Path),
        metavar="DIR",
        help="Default: a folder in results/.",
    ),
    click.option("--force", "overwrite", is_flag=True, help="Replace the result that is in DIR."),
)


class BatchOptions(TypedDict):
    """What `batch_options` gives a command, beside `episodes`."""

    out: Path | None
    overwrite: bool
    workers: int | None
    scheduler: str | None


def batch_options(episodes: int) -> Callable[..., Any]:
    return _stack(
        click.option(
            "--episodes",
            type=click.IntRange(1),
            default=episodes,
            show_default=True,
            help="Seeds for each case.",
        ),
        output_options,
        click.option(
            "--workers", type=click.IntRange(1), help="Local processes. Default: one a core."
        ),
        click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead."),
    )
