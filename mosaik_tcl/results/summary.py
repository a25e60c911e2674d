"""The parts of summary.json and grid.json. docs/results.md says what the figures mean."""

from typing import Any, TypedDict

from mosaik_tcl.grid.outcome import Drawing, Extremes, Violation
from mosaik_tcl.scenario.toml_file import Tables

SHORT_OF_POWER = "cannot hold its set-point even without control"  # in a notice
BEYOND_HELP = "would have broken its limit with all units off too"  # likewise


class Shortfall(TypedDict, total=False):
    start_s: float
    end_s: float
    start: str
    end: str
    direction: str
    cause: str
    peak_mw: float
    energy_mwh: float


class WorstHome(TypedDict, total=False):
    """Only `unit_offset_max_k` is known of the Fokker-Planck model and of a run cut short."""

    unit_offset_max_k: float
    worst_discomfort_kh: float
    worst_discomfort_baseline_kh: float
    worst_added_discomfort_kh: float
    worst_beyond_band_k: float
    worst_beyond_band_baseline_k: float
    worst_temperature_c: float | None
    worst_population: str  # of the unit that was furthest beyond its band
    worst_added_k: float
    far_beyond_limit: int
    never_ran: int


class MeanComfort(TypedDict):
    means_of: str  # what these populations keep at a temperature
    populations: list[str]
    outside_band_kh: float
    outside_band_baseline_kh: float
    discomfort_kh: float
    discomfort_baseline_kh: float


class Comfort(WorstHome, MeanComfort):
    offset_rms_k: float
    offset_mean_k: float
    offset_max_k: float


class CyclingFigures(TypedDict):
    switches_per_unit_h: float
    switches_baseline_per_unit_h: float
    ratio: float | None


class Energy(TypedDict):
    mwh: float
    baseline_mwh: float
    change_pct: float | None


class Messages(TypedDict):
    per_unit_h: float
    polling_per_unit_h: float


class Rebound(TypedDict):
    peak_mw: float
    energy_mwh: float
    first_hour_mwh: float | None


class Shed(TypedDict):
    energy_mwh: float
    mean_mw: float


class Cap(TypedDict):
    excess_mw: float
    excess_baseline_mw: float
    passed_s: float
    limit_min_mw: float
    limit_max_mw: float


class Bill(TypedDict):
    """In a currency, or in kg."""

    unit: str
    total: float
    baseline: float
    per_home: float
    per_home_baseline: float
    mean_per_mwh: float
    owed: float | None  # these are None if the run stopped before it could be settled
    saving: float | None
    saving_pct: float | None
    saving_by_less_energy: float | None
    saving_low: float | None  # and these two also where the rates that follow are known
    saving_high: float | None


class RanOnFigures(TypedDict):
    """How long the fleets ran on after the end, and for how much of that the weather was given."""

    hours: float
    weather_known_h: float


class ServiceName(TypedDict):
    name: str
    suffix: str
    unit: str
    averaged: bool


def service_keys(name: str, suffix: str) -> tuple[str, ...]:
    """With control and without, and then the same of the worst unit."""
    own = (f"{name}_{suffix}", f"{name}_baseline_{suffix}")
    return (*own, *(f"worst_{key}" for key in own))


class PopulationFigures(TypedDict):
    """It also has the `service_keys` of its service, such as `discomfort_kh`."""

    preset: str
    count: int
    p_rated_mw: float
    energy_mwh: float
    energy_baseline_mwh: float
    p_peak_mw: float
    p_peak_baseline_mw: float
    p_mean_peak_mw: float
    p_mean_peak_baseline_mw: float
    cost: Bill | None
    carbon: Bill | None
    service: ServiceName


class HomeFigures(TypedDict):
    count: int
    with_devices: int
    energy_mwh: float
    energy_baseline_mwh: float
    peak_kw: float  # the highest step's mean at any one meter
    peak_baseline_kw: float


class GridFigures(TypedDict, total=False):
    unserved_mwh: float
    vm_min_pu: float
    vm_min_baseline_pu: float
    vm_max_pu: float
    vm_max_baseline_pu: float
    loading_max_pct: float
    loading_max_baseline_pct: float
    vm_min_mean_pu: float
    vm_min_mean_baseline_pu: float
    vm_max_mean_pu: float
    vm_max_mean_baseline_pu: float
    loading_max_mean_pct: float
    loading_max_mean_baseline_pct: float
    limits: dict[str, list[float]]
    violation_s: float
    violation_baseline_s: float
    losses_mwh: float
    losses_baseline_mwh: float
    losses_mean_mwh: float
    losses_mean_baseline_mwh: float
    violations: list[Violation]
    violations_baseline: list[Violation]
    dead_s: float
    unrated: int
    rated: int
    vm_min_10min_pu: float
    vm_min_10min_baseline_pu: float
    vm_max_10min_pu: float
    vm_max_10min_baseline_pu: float
    hot_spot_max_c: float | None
    hot_spot_max_baseline_c: float | None
    loss_of_life_h: float | None
    loss_of_life_baseline_h: float | None
    transformers: dict[str, dict[str, float]]
    transformer_names: dict[str, str]  # what the net calls them
    tap_operations: int | None
    tap_operations_baseline: int | None
    unbalance_max_pct: float | None
    unbalance_max_baseline_pct: float | None
    unbalance_max_10min_pct: float | None
    unbalance_max_10min_baseline_pct: float | None
    phases: dict[str, dict[str, float]] | None


class Summary(TypedDict, total=False):
    """A run that is still going has only the first seven."""

    format_version: int
    status: str
    partial: bool
    error: str | None
    notices: list[str]
    scenario: Tables
    versions: dict[str, str]
    steps: int
    stepping_s: float
    count: int
    solver: str | None
    p_rated_mw: float
    p_peak_mw: float
    p_peak_baseline_mw: float
    rmse_pct: float | None
    rmse_mean_pct: float | None
    rmse_mean_baseline_pct: float | None
    p_mean_peak_mw: float
    p_mean_peak_baseline_mw: float
    rmse_output_pct: float | None
    rmse_settled_pct: float | None
    rmse_baseline_pct: float | None
    shortfalls: list[Shortfall]
    regulation: dict[str, Any] | None
    comfort: Comfort | None
    cycling: CyclingFigures | None
    energy: Energy | None
    messages: Messages | None
    rebound: Rebound | None
    shed: Shed | None
    cap: Cap | None
    cost: Bill | None
    carbon: Bill | None
    ran_on: RanOnFigures | None
    p_units_peak_mw: float
    grid: GridFigures | None
    populations: dict[str, PopulationFigures] | None
    homes: HomeFigures | None


class GridMap(Drawing, Extremes):
    """grid.json"""
