"""What a feeder tells of a run. These are plain JSON, since they cross mosaik's connections."""

from typing import TypedDict


class Violation(TypedDict):
    element: str
    kind: str
    duration_s: float
    worst: float


class Extremes(TypedDict):
    """Each element's worst value. The lists follow the buses."""

    vm_min_pu: list[float]
    vm_max_pu: list[float]
    loading_max_pct: dict[str, float]


class LimitReport(Extremes):
    violations: list[Violation]


class FeederReport(LimitReport):
    solver: str
    notices: list[str]
    doubt: str | None  # how the fast solver differed from pandapower, if it ever did


class Drawing(TypedDict):
    buses: list[int]
    names: list[str]
    places: list[list[float]]
    geodata: bool
    branches: list[tuple[str, int, int]]
