"""From a scenario's populations to the shards that the simulators create."""

import functools
import json
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mosaik_tcl.base import plugins
from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.circumstances import Circumstances
from mosaik_tcl.base.errors import InputError, located
from mosaik_tcl.base.sizes import MAX_METERED
from mosaik_tcl.devices import kinds
from mosaik_tcl.devices.fleet import Fleet, Outlook, Ratings, Service
from mosaik_tcl.devices.parameters import Column
from mosaik_tcl.files import unit_table
from mosaik_tcl.files.formats import locate, read_table
from mosaik_tcl.files.table import Format
from mosaik_tcl.grid.homes.table import Homes
from mosaik_tcl.grid.nets.networks import Net
from mosaik_tcl.scenario import siting
from mosaik_tcl.scenario.population_settings import PopulationSettings, names_of
from mosaik_tcl.scenario.schema import Scenario
from mosaik_tcl.signals.series import Series
from mosaik_tcl.signals.weather import Weather
from mosaik_tcl.signals.window import Span
from mosaik_tcl.simulators.base import Params

_NOT_PHYSICS = ("buses", "phases", "shares", "downlink", "uplink", "identities")


@dataclass(frozen=True)
class PopulationPlan:
    name: str
    settings: PopulationSettings
    service: Service
    count: int
    shards: slice  # among all of the run's. It has none if its uptake gives no home a unit


class Ground(NamedTuple):
    """What all populations of a run share."""

    scenario: Scenario
    span: Span
    run: Circumstances
    weather: Weather
    net: Net | None
    homes: Homes | None
    knots_s: Array  # of the expected power
    expecting: bool  # that power is needed
    metered: bool  # results may come by home


@dataclass
class Shard:
    population: int
    place: str  # "local", "process" or "HOST:PORT"
    kind: type[Fleet]
    params: Params  # the kind's arguments, in plain JSON
    ratings: Ratings
    expected_mw: Array  # uncontrolled, at the plan's knots

    @property
    def shares(self) -> dict[tuple[int, str], float]:
        """Of the units, by bus and phase."""
        buses, counts = self.params["buses"], np.asarray(self.params["shares"], float)
        places = zip(buses, self.params.get("phases") or ["abc"] * len(buses), strict=True)
        return dict(zip(places, (counts / counts.sum()).tolist(), strict=True))


def _read_columns(
    settings: PopulationSettings, scenario: Scenario, notices: list[str]
) -> dict[str, Array]:
    wanted = {key: value for key, value in settings if isinstance(value, Column)}
    if settings.table is None:
        for key in wanted:
            raise InputError(f"{key}: names a column, so the population needs a `table`")
        return {}
    if not wanted:
        raise InputError(
            'table: no key uses it; add one such as setpoint_c = { column = "setpoint" }'
        )
    with located(f"table: {settings.table}"):
        layout = Format.parse({key: getattr(settings, key) for key in Format.model_fields})
        table = read_table(locate(settings.table, scenario.folder), layout)
        table = unit_table.without_totals(table)
        columns = {
            key: table.texts(table.find(value.column)).to_numpy()
            if key == "phase"
            else unit_table.values(table, value.column, key, value.unit)
            for key, value in wanted.items()
        }
        if settings.count not in (None, table.lines.size):
            raise InputError(
                f"has {table.lines.size} rows, but count is {settings.count}; remove `count`"
            )
    notices += [f"{settings.table}: {note}" for note in table.notes]
    return columns


@functools.lru_cache(maxsize=16)
def _expected_share(kind: type[Fleet], given: str, weather: bytes, held: bool) -> Array:
    """Kept, since the cases of a batch mostly share their fleet and weather."""
    outlook = Outlook(*np.frombuffer(weather).reshape(3, -1))
    return kind.expected_share(json.loads(given), outlook, held)


def _expectation(kind: type[Fleet], params: Params, ground: Ground) -> Array:
    """As a share of rated power."""
    weather, knots_s = ground.weather, ground.knots_s
    if not ground.expecting:
        return np.zeros(knots_s.size)
    irradiance = (weather.ghi_w_per_m2 or Series.constant(0.0)).continued(knots_s)
    conditions = np.array([knots_s, weather.ambient_c.continued(knots_s), irradiance], float)
    given = json.dumps({key: value for key, value in params.items() if key not in _NOT_PHYSICS})
    return _expected_share(kind, given, conditions.tobytes(), bool(ground.run.step_s >= knots_s[1]))


def expected_mw(shards: list[Shard], ground: Ground) -> Array:
    """Of all, at other knots than they were planned for."""
    each = [x.ratings.p_rated_mw * _expectation(x.kind, x.params, ground) for x in shards]
    return np.asarray(np.sum(each, axis=0))


def _channel(scenario: Scenario) -> Params:
    channel, controller = scenario.channel.model_dump(mode="json"), scenario.controller
    if controller.simulator:  # a foreign controller knows no start and stop, so cut its link
        closed = [(0.0, controller.start), (controller.stop or 1e12, 1e12)]
        channel["downlink"]["outages"] += [[a, b] for a, b in closed if a < b]
    return dict(channel)


def _clock(ground: Ground, memory_s: float) -> Params:
    span = ground.span
    found: Params = {
        "start_hour": span.start.hour + span.start.minute / 60 + span.start.second / 3600,
        "start_weekday": span.start.weekday(),
    }
    if changes := span.clock_changes():
        found["clock_changes"] = changes
    if memory_s and (lagged := ground.weather.lagged(memory_s)):
        found["lagged"] = lagged
    return found


def _own_keys(kind: type[Fleet], settings: PopulationSettings, scenario: Scenario) -> Params:
    keys = set(kind.settings_type.model_fields)
    own = settings.model_dump(mode="json", include=keys, exclude_none=True)
    if path := plugins.local_file(settings.preset, scenario.folder):  # for other processes
        own["preset"] = f"{path}:{settings.preset.rpartition(':')[2]}"
    return own


def _shards(
    ground: Ground, number: int, name: str, kind: type[Fleet], notices: list[str]
) -> list[Shard]:
    """Each shard holds an even part of the units of every bus."""
    scenario, homes = ground.scenario, ground.homes
    settings = scenario.population[number]
    columns = _read_columns(settings, scenario, notices)
    count = next((column.size for column in columns.values()), settings.count or 0)
    if settings.uptake is not None and homes:
        count = siting.count_for(settings.uptake, settings.buses, homes)
        if not count:
            notices.append(f"population[{number}]: its uptake gives no home a unit")
            return []
    metered, seed = ground.metered and count <= MAX_METERED, [scenario.seed, number]
    sites = siting.sites(
        settings, ground.net, homes, ground.run.unbalanced, metered, count, columns, seed, notices
    )
    if homes and sites.homes is not None:
        homes.devices[name] = sites.homes
    for key, values in (
        (key, values) for key, values in settings if isinstance(values, np.ndarray)
    ):
        if values.size != count:
            raise InputError(f"{key}: has {values.size} values for {count} units; give one each")
        columns[key] = values
    columns = {key: column[sites.order] for key, column in columns.items()}
    common, parts = _own_keys(kind, settings, scenario), len(settings.shards)
    filled = kind.settings_type.parse(common | columns)
    remarks = kind.vet(filled, ground.run, count, len(sites.buses), parts)
    notices += [f"population[{number}].{remark}" for remark in remarks]
    if sites.phases:
        common["phases"] = sites.phases
    common |= _channel(scenario) | _clock(ground, settings.weather_memory_s)
    if count < parts:
        raise InputError(f"shards: {parts} are more than the {count} units")
    ends = np.cumsum(sites.counts)
    made = []
    for part, place in enumerate(settings.shards):
        per_bus = np.diff((ends + parts - 1 - part) // parts, prepend=0)  # every parts-th unit
        params = common | {key: column[part::parts].tolist() for key, column in columns.items()}
        params |= {
            "count": int(per_bus.sum()),
            "seed": [scenario.seed, number, part] if number or part else scenario.seed,
            "buses": sites.buses,
            "shares": per_bus.tolist(),
        }
        if settings.placement != "load" and settings.single_units and ground.net is not None:
            params["identities"] = np.arange(count)[sites.order][part::parts].tolist()
        ratings = kind.ratings(params)
        own_mw = ratings.p_rated_mw * _expectation(kind, params, ground)
        made.append(Shard(number, place, kind, params, ratings, own_mw))
    return made


def redrawn(shards: list[Shard], scenario: Scenario) -> list[Shard]:
    """With the units of `units_seed`. Their places and the expected power stay those of `seed`."""
    if scenario.units_seed is None:
        return shards
    seed = scenario.units_seed
    return [replace(x, params=x.params | {"seed": [seed, i]}) for i, x in enumerate(shards)]


def planned(ground: Ground, notices: list[str]) -> tuple[list[PopulationPlan], list[Shard]]:
    """The units that are dealt to homes are entered in the homes' table."""
    given, populations, shards = ground.scenario.population, [], list[Shard]()
    for number, (name, settings) in enumerate(zip(names_of(given), given, strict=True)):
        with located(f"population[{number}]", "."):
            kind = kinds.find(settings.preset, ground.scenario.folder)
            own = _shards(ground, number, name, kind, notices)
        count, rows = (
            sum(x.params["count"] for x in own),
            slice(len(shards), len(shards) + len(own)),
        )
        populations.append(PopulationPlan(name, settings, kind.service, count, rows))
        shards += own
    if not shards:
        raise InputError(
            "population[0].uptake: gives no home a unit, so there is no fleet; raise it"
        )
    return populations, shards
