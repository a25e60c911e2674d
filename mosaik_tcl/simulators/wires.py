"""Which output goes to which input. `connect`, a run's World and its direct stepper all read it."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from mosaik_tcl.control.protocol import Needs
from mosaik_tcl.simulators.population import COMMANDS
from mosaik_tcl.simulators.telemetry import INDOOR, NAME

Role = Literal[
    "population",
    "controller",
    "grid",
    "import meter",
    "weather",
    "reference",
    "baseline",
    "price",
    "carbon",
    "recorder",
]
AMBIENT, SUN = "T_ambient[degC]", "irradiance[W/m2]"


class Wanted(NamedTuple):
    """The wires that cost time, or change what a simulator does, are laid only if wanted."""

    requests: bool = False
    indoor: bool = False
    zones: bool = False
    headroom: bool = False
    names: bool = False
    own_baseline: bool = False  # the populations say what they expect to draw
    grid_weather: bool = False  # for the transformers' heat
    single_commands: bool = False  # of a controller that has no output `command`
    # For the recorder:
    snapshots: bool = False
    plan: bool = False
    limited: bool = False
    meters: bool = False

    @classmethod
    def by(cls, needs: Needs) -> "Wanted":
        """What a controller with these needs is to be given."""
        return cls(needs.requests, needs.indoor, needs.zones, needs.zones, needs.populations)


class Wire(NamedTuple):
    source: Role
    output: str
    target: Role
    input: str
    wanted: str = ""  # a field of Wanted
    first: object = None  # if given, the wire is time-shifted, and this is its value at the start
    main: bool = False  # what its source is there for, and what an (entity, attribute) stands for
    required: bool = False  # a target without this input is refused, and not passed over


def _same(source: Role, target: Role, *names: str, wanted: str = "") -> Iterator[Wire]:
    return (Wire(source, name, target, name, wanted) for name in names)


def _signal(source: Role, target: Role, main: str, *more: str, wanted: str = "") -> Iterator[Wire]:
    yield Wire(source, main, target, main, wanted, main=True)
    yield from _same(source, target, *more, wanted=wanted)


_TELEMETRY = (
    "P_rated[MW]",
    "P_output[MW]",
    "boundary_density[MW/K]",
    "setpoint_offset[K]",
    "fleet",
)
WIRES = (
    *_signal("weather", "population", AMBIENT, SUN),
    Wire("weather", "forecast", "population", "weather_forecast", "own_baseline"),
    *_signal("weather", "grid", AMBIENT, wanted="grid_weather"),
    *_same("population", "grid", "bus_loads", "bus_loads_mean"),
    # The only shifted edges: a voltage or a command of time t acts over [t, t + step).
    Wire("grid", "bus_voltages", "population", "bus_voltages", first=[]),
    Wire("controller", "command", "population", "command", first={}),
    *(Wire("controller", name, "population", name, "single_commands", 0.0) for name in COMMANDS),
    Wire("population", "P_reported[MW]", "controller", "P[MW]"),
    Wire("population", "P_mean_reported[MW]", "controller", "P_mean[MW]"),
    *_same("population", "controller", *_TELEMETRY),
    *_same("population", "controller", "requests", wanted="requests"),
    *_same("population", "controller", INDOOR, wanted="indoor"),
    *_same("population", "controller", "zones", wanted="zones"),
    *_same("population", "controller", NAME, wanted="names"),
    *_same("population", "controller", "P_expected[MW]", "forecast", wanted="own_baseline"),
    *_same("grid", "controller", "headroom", wanted="headroom"),
    Wire("import meter", "P[MW]", "controller", "P_feeder[MW]", required=True),
    *_signal("weather", "controller", AMBIENT, SUN, "local_time", "forecast"),
    Wire("reference", "P_ref[MW]", "controller", "P_ref[MW]", main=True, required=True),
    *_same("reference", "controller", "P_ref_rate[MW/h]", "forecast"),
    *_signal("baseline", "controller", "P_expected[MW]", "forecast"),
    *_signal("price", "controller", "price[/MWh]", "forecast"),
    *_signal("carbon", "controller", "carbon[kg/MWh]", "forecast"),
    Wire("population", "reading", "recorder", "units"),
    Wire("population", "snapshot", "recorder", "snapshot", "snapshots"),
    Wire("population", "meters", "recorder", "meters", "meters"),
    Wire("grid", "reading", "recorder", "grid"),
    Wire("grid", "load_meters", "recorder", "load_meters", "meters"),
    Wire("grid", "headroom", "recorder", "headroom", "limited"),
    Wire("controller", "setpoint_rate[K/h]", "recorder", "rate"),
    Wire("controller", "P_plan[MW]", "recorder", "plan", "plan"),
)


def wires(wanted: Wanted) -> Iterator[Wire]:
    return (wire for wire in WIRES if not wire.wanted or getattr(wanted, wire.wanted))


def unknown_to(extra_info: object) -> list[str]:
    """The outputs that an entity has only as stand-ins, and which no wire carries."""
    return extra_info.get("unknown", []) if isinstance(extra_info, dict) else []
