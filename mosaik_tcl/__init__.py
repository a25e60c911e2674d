"""Thermostatically controlled loads on a feeder, co-simulated in mosaik."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mosaik_tcl.base.errors import InputError, MosaikTclError, RunError

if TYPE_CHECKING:
    from mosaik_tcl.control.protocol import Command, Controller, Observation
    from mosaik_tcl.cosimulation.runner import run
    from mosaik_tcl.cosimulation.simulation import Simulation
    from mosaik_tcl.devices.population import Population
    from mosaik_tcl.devices.reading import Reading
    from mosaik_tcl.report.result import Result, load
    from mosaik_tcl.scenario.schema import Scenario
    from mosaik_tcl.simulators.wiring import connect
    from mosaik_tcl.study.fit import fit

# Loaded on first use, so that importing the package costs no numba, mosaik or pandapower.
_HOMES = {
    "Command": "control.protocol",
    "Controller": "control.protocol",
    "Observation": "control.protocol",
    "Population": "devices.population",
    "Reading": "devices.reading",
    "Result": "report.result",
    "Scenario": "scenario.schema",
    "Simulation": "cosimulation.simulation",
    "connect": "simulators.wiring",
    "fit": "study.fit",
    "load": "report.result",
    "run": "cosimulation.runner",
}

__all__ = [
    "Command",
    "Controller",
    "InputError",
    "MosaikTclError",
    "Observation",
    "Population",
    "Reading",
    "Result",
    "RunError",
    "Scenario",
    "Simulation",
    "connect",
    "fit",
    "load",
    "run",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mosaik_tcl' has no attribute {name!r}")
    return getattr(import_module(f"mosaik_tcl.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
