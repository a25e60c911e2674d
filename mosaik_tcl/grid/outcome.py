"""What a feeder tells of a run. These are plain JSON, since they cross mosaik's connections."""

from typing import TypedDict

DIVERGENCE = "the power flow diverged"  # in an error, which reaches a study only as text


class Violation(TypedDict):
    element: str  # its id, which goes by the index, as in "Line-3"
    name: str | None  # what the net calls it
    kind: str
    duration_s: float
    worst: float
    limit: float
    first_s: float
    phase: str | None


class ElementLimits(TypedDict):
    vm_min_pu: list[float]
    vm_max_pu: list[float]
    loading_max_pct: dict[str, float]  # unrated branches are missing


class PhaseExtremes(TypedDict):
    vm_min_pu: list[list[float]]
    vm_max_pu: list[list[float]]
    loading_max_pct: list[float]  # of any branch
    unbalance_max_pct: list[float]
    unbalance_max_10min_pct: list[float]


class Extremes(TypedDict):
    """Each element's worst value. The lists follow the buses."""

    vm_min_pu: list[float]
    vm_max_pu: list[float]
    vm_min_10min_pu: list[float]
    vm_max_10min_pu: list[float]
    loading_max_pct: dict[str, float]
    limits: ElementLimits
    phases: PhaseExtremes | None
    element_names: dict[str, str]  # by id, of those that have any


class LimitReport(Extremes):
    violations: list[Violation]
    violation_s: float
    transformers: dict[str, dict[str, float]]


class FeederReport(LimitReport):
    solver: str
    notices: list[str]
    mismatch: str | None  # how the fast solver differed from pandapower, if it ever did
    doubt: str | None  # the same, under the name that earlier releases gave it
    dead_s: float
    beyond_help: list[str]  # limits that were broken, and by a flow without the units too
    tap_operations: dict[str, int]


class Drawing(TypedDict):
    buses: list[int]
    names: list[str]
    places: list[list[float]]
    geodata: bool
    branches: list[tuple[str, int, int]]
    open: list[str]
