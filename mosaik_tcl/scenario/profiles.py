"""What moves the net's own loads and generators over time: SimBench, the weather, the scenario."""

import fnmatch

import numpy as np

from mosaik_tcl.base.errors import InputError, listed, located
from mosaik_tcl.files import vocabulary
from mosaik_tcl.grid.background import LOADS, Profile, nominal_mva
from mosaik_tcl.grid.homes.loads import HomeLoads
from mosaik_tcl.grid.nets import networks, simbench
from mosaik_tcl.grid.nets.networks import Net
from mosaik_tcl.scenario import households
from mosaik_tcl.scenario.grid_settings import GridSettings, ProfileSettings
from mosaik_tcl.scenario.schema import Scenario
from mosaik_tcl.signals import shapes
from mosaik_tcl.signals.series import Series
from mosaik_tcl.signals.sources import points_scale, read_series
from mosaik_tcl.signals.weather import Weather
from mosaik_tcl.signals.window import Span

Elements = dict[str, list[int]]  # table → indices
_GENERATORS = ("sgen", "asymmetric_sgen", "gen")
# Without indices, a profile of these takes their kin too.
_KIN = {"load": LOADS, "sgen": ("sgen", "asymmetric_sgen")}


def generators(net: Net, kind: str, given: bool | list[int | str]) -> Elements:
    """Those that the key lists, or else those whose type, name or profile says `kind`."""
    found: Elements = {}
    for table in _GENERATORS:
        texts = net[table].reindex(columns=["name", "type", "profile"]).astype(str)
        if isinstance(given, list):
            names = [each.casefold() for each in given if isinstance(each, str)]
            fits = [
                any(fnmatch.fnmatchcase(n.casefold(), p) or n.casefold() == p for p in names)
                for n in texts.name
            ]
            chosen = set(texts.index[fits]) | {
                e for e in given if table == "sgen" and isinstance(e, int)
            }
        else:
            # A gen of type PV is one that holds its power and voltage.
            said = (" ".join(row[:: 2 if table == "gen" else 1]) for row in texts.to_numpy())
            chosen = set(
                texts.index[[vocabulary.says(vocabulary.GENERATORS[kind], s) for s in said]]
            )
        found[table] = sorted(map(int, chosen))
    with located(kind):
        networks.positions(net, "sgen", found["sgen"])
        for name in given if isinstance(given, list) and len(given) > 1 else ():
            generators(net, kind, [name])
        if given and isinstance(given, list) and not any(found.values()):
            raise InputError(
                f"no generator is called {given[0]!r};"
                f" the net has {listed(net.sgen.name.dropna(), 8) or 'no names'}"
            )
    return {table: indices for table, indices in found.items() if indices}


def _total_mw(net: Net, elements: Elements) -> float:
    return float(
        sum(
            (nominal_mva(net, t).real * net[t].in_service.to_numpy(dtype=float))[
                networks.positions(net, t, i)
            ].sum()
            for t, i in elements.items()
        )
    )


def _told(net: Net, elements: Elements) -> str:
    which = "; ".join(f"{table} {listed(indices, 5)}" for table, indices in elements.items())
    return f"{which} ({_total_mw(net, elements):.3g} MW)"


def _from_simbench(net: Net, span: Span, notices: list[str]) -> list[Profile]:
    found = list(simbench.take_profiles(net))
    if not found:
        return []
    times_s, rows = simbench.rows(span.start, span.duration_s)
    if rows.max() >= found[0][2].size:
        raise InputError(
            "network: its SimBench profiles are shorter than a year; load the net again"
        )
    if span.start.year != simbench.YEAR:
        notices.append(
            "SimBench's profiles are of 2016; each day gets the nearest with its weekday"
        )
    return [
        Profile(t, indices, Series(times_s, values[rows]), parts)
        for t, indices, values, parts in found
    ]


def _own(
    net: Net, settings: ProfileSettings, scenario: Scenario, notices: list[str]
) -> list[Profile]:
    table, span, as_mw = settings.element, scenario.time.span, settings.values == "mw"
    elements = {t: [int(i) for i in net[t].index] for t in _KIN.get(table, (table,)) if len(net[t])}
    if settings.indices is not None:
        with located("indices"):
            networks.positions(net, table, settings.indices)
        elements = {table: settings.indices}
    if not any(elements.values()):
        raise InputError(f"element: the net has no {table}")
    if settings.points is None:
        series = read_series(
            settings,
            span,
            scenario.folder,
            notices,
            as_mw=as_mw,
            by_peak=settings.values == "peak",
            as_share='values = "mw" takes it as power',
        )
    else:
        series = shapes.through(
            settings.points, span.duration_s, settings.interpolation or "linear"
        )
        series = series.scaled(points_scale(settings, settings.values != "factor"))
        if settings.values == "peak":
            series = series.scaled(1 / (np.abs(series.values).max() or 1))
    if as_mw:
        if not (total_mw := _total_mw(net, elements)):
            raise InputError(
                "values: these elements have 0 MW in the net, so there is nothing to share MW by"
            )
        series = series.scaled(1 / total_mw)
    elif np.abs(series.values).max() > 20:
        raise InputError(
            f"values: a factor of {np.abs(series.values).max():g} is hardly meant;"
            ' use values = "peak" or "mw"'
        )
    return [Profile(table, indices, series) for table, indices in elements.items()]


def _without(elements: Elements, profiles: list[Profile]) -> Elements:
    taken = {(profile.table, index) for profile in profiles for index in profile.indices}
    left = {t: [i for i in indices if (t, i) not in taken] for t, indices in elements.items()}
    return {table: indices for table, indices in left.items() if indices}


def _reaches_homes(net: Net, homes: HomeLoads, settings: ProfileSettings) -> bool:
    """A home's own load is out of service where a single-phase one has taken its place."""
    frame = net[settings.element]
    others = frame.index[frame.in_service].difference(homes[settings.element].index)
    return settings.indices is None or bool(set(settings.indices) & set(frame.index) - set(others))


def build(
    net: Net,
    homes: HomeLoads,
    scenario: Scenario,
    grid: GridSettings,
    weather: Weather,
    notices: list[str],
) -> list[Profile]:
    """Later profiles go before earlier ones. Says which generators do what."""
    made, own = _from_simbench(net, scenario.time.span, notices), list[Profile]()
    if grid.households:
        with located("households", "."):
            made += households.profiles(net, homes, scenario, grid, notices)
    for i, settings in enumerate(grid.profile):
        if grid.households and settings.element in homes and _reaches_homes(net, homes, settings):
            raise InputError(
                f"profile[{i}]: `households` gives the homes their power; remove one of them,"
                " or give the `indices` of loads that are no homes"
            )
        with located(f"profile[{i}]", "."):
            own += _own(net, settings, scenario, notices)
        if i and any(
            not _without({p.table: list(p.indices)}, own[n + 1 :]) for n, p in enumerate(own)
        ):
            notices.append(f"grid.profile[{i}] replaces an earlier profile, which is then not used")
    told: list[Profile] = []
    for kind, given, share, needs in (
        ("pv", grid.pv, weather.pv_share, "irradiance; weather.irradiance_column"),
        ("wind", grid.wind, weather.wind_share, "wind speed; weather.wind_column"),
    ):
        what = "PV" if kind == "pv" else kind
        elements = _without(generators(net, kind, given), own) if given else {}
        if not elements:
            if kind == "wind" and given:
                notices.append("grid.wind is not used: no generator's name or type says wind")
        elif share is None:
            lacks, key = needs.split("; ")
            fixed = _without(elements, made)
            does = (
                f"stays at its value day and night: {_told(net, fixed)}"
                if fixed
                else "keeps its SimBench profiles"
            )
            notices.append(f"the weather has no {lacks}, so {what} {does}. {key} names a column")
        else:
            made += [Profile(table, indices, share) for table, indices in elements.items()]
            notices.append(f"{what} follows the weather: {_told(net, elements)}")
            if kind == "pv" and not any(net[t].scaling[i].any() for t, i in elements.items()):
                notices.append(
                    "the net's PV has scaling 0 and gives nothing; grid.pv_scaling = 1 turns it on"
                )
        told += [Profile(table, indices, None) for table, indices in elements.items()]
    working = {
        t: [int(i) for i in net[t].index[net[t].in_service & (nominal_mva(net, t).real != 0)]]
        for t in _GENERATORS
    }
    if constant := _without(working, made + own + told):
        notices.append(
            f"these generators stay constant: {_told(net, constant)};"
            " grid.pv and grid.wind can list them"
        )
    return made + own
