"""Give each home of a net a load of its own, on its own phase."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mosaik_tcl.base.errors import located
from mosaik_tcl.files import units
from mosaik_tcl.files.formats import locate
from mosaik_tcl.files.recording import DataFile
from mosaik_tcl.grid.background import Profile, nominal_mva
from mosaik_tcl.grid.homes.loads import HomeLoads
from mosaik_tcl.grid.nets.networks import Net, positions
from mosaik_tcl.scenario.grid_settings import GridSettings, HouseholdSettings
from mosaik_tcl.scenario.schema import Scenario
from mosaik_tcl.signals import window
from mosaik_tcl.signals.households import Households, sizes
from mosaik_tcl.signals.once import read_once
from mosaik_tcl.signals.series import Series


@read_once
def _from_file(
    given: HouseholdSettings, span: window.Span, folder: Path, notices: list[str]
) -> list[Series]:
    assert given.file
    with located(f"file: {given.file}"):
        found, notes = [], dict[str, None]()
        for each in DataFile(locate(given.file, folder), given).each():
            series, own = window.cut(each, given, span)
            with located(f"column {each.name!r}", " "):
                kw = 1e3 * float(units.to_mw(np.ones(1), each.unit, each.step_s)[0])
            found.append(series.scaled(kw))
            notes |= dict.fromkeys(own)
    notices += [f"{given.file}: {note}" for note in list(notes)[:5]]
    return found


def _sum(parts: list[Series]) -> Series:
    times_s = parts[0].times_s
    inside = (np.clip(times_s, each.times_s[0], each.times_s[-1]) for each in parts)
    values = sum(each.at(at_s) for each, at_s in zip(parts, inside, strict=True))
    return replace(parts[0], values=np.asarray(values))


def profiles(
    net: Net, home_loads: HomeLoads, scenario: Scenario, grid: GridSettings, notices: list[str]
) -> list[Profile]:
    """One for each of the homes' loads, once they have been rewired."""
    given = grid.households
    assert given
    loads = [
        (table, int(index), int(count), mva.real)
        for table, counts in home_loads.items()
        for (index, count), mva in zip(
            counts.items(),
            nominal_mva(net, table)[positions(net, table, counts.index)],
            strict=True,
        )
    ]
    homes = [count for _, _, count, _ in loads]
    if given.file:
        columns = _from_file(given, scenario.time.span, scenario.folder, notices)
        dealt = np.resize(
            np.random.default_rng([scenario.seed, 31]).permutation(len(columns)), sum(homes)
        )
        if len(columns) < sum(homes):
            notices.append(
                f"{given.file}: has {len(columns)} homes for the net's {sum(homes):,}, so some"
                " share a load, which overstates their joint peak"
            )
        drawn = [
            _sum(
                [
                    columns[i].scaled(n)
                    for i, n in zip(*np.unique(own, return_counts=True), strict=True)
                ]
            )
            for own in np.split(dealt, np.cumsum(homes)[:-1])
        ]
    else:
        source, kwh = Households(scenario.time.span), given.kwh_per_year or 0.0
        own = np.split(sizes(sum(homes), [scenario.seed, 33]), np.cumsum(homes)[:-1])
        drawn = [
            source.draw_kw(kwh * each.mean(), each.size, [scenario.seed, 32, i])
            for i, each in enumerate(own)
        ]
    if max(homes) > 1:
        notices.append(f"the net's {len(loads):,} loads stand for {sum(homes):,} households")
    return [
        Profile(table, [index], replace(kw, values=kw.values * grid.load_scaling / (1e3 * p_mw)))
        for (table, index, _, p_mw), kw in zip(loads, drawn, strict=True)
    ]
