"""Commands that answer one question each: capacity, fit and suite."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack

import click

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.cli.batches import run_batch
from mosaik_tcl.cli.options import (
    BatchOptions,
    batch_options,
    names,
    output_options,
    scenario_options,
    set_option,
)


@click.command()
@scenario_options
@click.option(
    "--controllers", metavar="A,B,C", help="Laws to try beside none. Default: the scenario's."
)
@click.option(
    "--share",
    type=float,
    default=0.9,
    show_default=True,
    help="Of the seeds, in which the count must hold.",
)
@click.option(
    "--discomfort",
    type=float,
    default=2.0,
    show_default=True,
    help="K·h a day that a law may add in any home.",
)
@click.option(
    "--days",
    type=click.Choice(["coldest", "hottest"]),
    help="Move the run to these days of the weather.",
)
@click.option(
    "--max-count",
    type=click.IntRange(1),
    help="Where the search ends. Default: 16 times the scenario's count, at least 256.",
)
@click.option(
    "--population", default="0", show_default=True, help="Whose count is sought, by name or number."
)
@batch_options(episodes=40)
def capacity(
    scenario: str,
    settings: Mapping[str, Any],
    controllers: str | None,
    share: float,
    discomfort: float,
    days: str | None,
    max_count: int | None,
    population: int,
    episodes: int,
    **options: Unpack[BatchOptions],
) -> None:
    """Find how many units the net takes, without and with control."""
    from mosaik_tcl.study.capacity import capacity as search

    laws = None if controllers is None else names(controllers)
    run_batch(
        search,
        options,
        scenario,
        laws,
        episodes,
        share=share,
        discomfort_kh_per_day=discomfort,
        max_count=max_count,
        days=days,
        population=population,
        settings=settings,
    )


@click.command()
@click.option(
    "--controllers",
    default="ftiss,pi,observer,permits",
    show_default=True,
    metavar="A,B,C",
    help="Your own too, as module:Class.",
)
@click.option("--fleets", metavar="A,B,C", help='Presets, and "mixed". Default: all.')
@click.option("--counts", metavar="10,100", help="Default: 10 to 10,000 units.")
@click.option("--quick", is_flag=True, help="Three fleets of 1,000 units.")
@click.option("--tuning", is_flag=True, help="Other days and seeds, to tune a law on.")
@set_option
@batch_options(episodes=1)
def suite(
    controllers: str,
    fleets: str | None,
    counts: str | None,
    quick: bool,
    tuning: bool,
    settings: Mapping[str, Any],
    episodes: int,
    **options: Unpack[BatchOptions],
) -> None:
    """Run laws over a fixed grid of fleets, days, requests and steps."""
    from mosaik_tcl.study import suite as grid

    if counts and not all(map(str.isdecimal, names(counts))):
        raise InputError(f"--counts {counts}: give whole numbers, as in 100,1000")
    run_batch(
        grid.suite,
        options,
        names(controllers),
        fleets=names(fleets) if fleets else grid.QUICK_FLEETS if quick else grid.FLEETS,
        counts=list(map(int, names(counts)))
        if counts
        else grid.QUICK_COUNTS
        if quick
        else grid.COUNTS,
        episodes_each=episodes,
        tuning=tuning,
        settings=settings,
    )


@click.command()
@click.argument("meter")
@click.option(
    "--weather", required=True, metavar="FILE", help="As measured; it may be the meter's own file."
)
@click.option("--preset", required=True, help="Such as home-heat-pump or home-ac.")
@click.option("--count", type=click.IntRange(1), help="Units behind the meter.")
@click.option("--count-column", metavar="NAME", help="Of the meter, where the count changes.")
@click.option("--setpoint-column", metavar="NAME", help="Of the meter: the mean set-point.")
@click.option("--indoor-column", metavar="NAME", help="Of the meter: the mean indoor temperature.")
@click.option("--events", "events_at", metavar="FILE", help="Starts and ends of events.")
@click.option("--design-c", type=float, help="The day's mean °C at which to give the peak.")
@click.option(
    "--feeder", is_flag=True, help="The meter has other load too: fit a base load beside the units."
)
@click.option("--column", metavar="NAME", help="Of the meter.")
@click.option("--unit", help="Of the meter, such as kW.")
@click.option(
    "--timezone", metavar="ZONE", help="The homes' clock, and that of files that name none."
)
@click.option("--start", metavar="DATE", help="Leave out what is earlier.")
@click.option("--end", metavar="DATE", help="Leave out this time and what is later.")
@click.option("--hold-out-from", metavar="DATE", help="Default: every fourth day is held out.")
@set_option
@output_options
def fit(meter: str, column: str | None, unit: str | None, out: Path | None, **options: Any) -> None:
    """Fit a population to a meter's series.

    --set gives what is known, as in p_electric_kw=3.5, and the files' keys, as in
    meter.labels=end or weather.unit=F.
    """
    from mosaik_tcl.cli import terminal
    from mosaik_tcl.results import folders
    from mosaik_tcl.study.fit import fit as run_fit
    from mosaik_tcl.study.fit import page, words

    options["settings"] |= {f"meter.{k}": v for k, v in (("column", column), ("unit", unit)) if v}
    name = f"{folders.safe_name(Path(meter).stem)}-fit"
    with (
        folders.chosen(out, options["overwrite"], name) as out,
        terminal.progress_bar("rounds") as progress,
    ):
        done = run_fit(meter, out=out, progress=progress, **options)
    terminal.notices(done.notices)
    for table in words.tables(done):
        terminal.table(table.headings, table.rows, table.title)
    terminal.answers(words.answers(done))
    terminal.say(f"Population: {out / page.POPULATION}\nReport: {out / page.REPORT}")
