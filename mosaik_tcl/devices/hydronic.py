"""The air-to-water heat pump: its heating curve, its COP, and the hot water that it makes."""

from typing import Any

import numpy as np

from mosaik_tcl.devices.parameters import Parameters

_ROOM_C, _LOWEST_FLOW_C, _HOT_WATER_C = 20.0, 25.0, 50.0
# The flow temperature in design weather, and the emitter's usual exponent.
_EMITTERS = {"radiators": (45.0, 1.3), "floor": (35.0, 1.1)}


def flow_c(parameters: Parameters, outdoor_c: float) -> float:
    """The heating curve."""
    usual_c, exponent = _EMITTERS[parameters.emitters or "radiators"]
    load = min(max(_ROOM_C - outdoor_c, 0.0) / (_ROOM_C - parameters.design_c), 1.0)
    rise_k = ((parameters.flow_c or usual_c) - _ROOM_C) * load ** (1 / exponent)
    return float(max(_ROOM_C + rise_k, _LOWEST_FLOW_C))


def _generic_cop(outdoor_c: Any, water_c: float) -> Any:
    """hplib's regression over the Keymark tests of variable-speed units (Tjaden and Hoops)."""
    return np.maximum(7.045 + 0.1540 * np.minimum(outdoor_c, 20.0) - 0.08757 * water_c, 1.0)


def performance(parameters: Parameters, outdoor_c: float) -> tuple[float, float]:
    """Factors on heat and electric power, against 7 °C outdoors and 35 °C of flow.

    The inverter's current limits the unit, so the heat goes with the COP.
    """
    cop = _generic_cop(outdoor_c, flow_c(parameters, outdoor_c))
    return float(cop / _generic_cop(7.0, 35.0)), 1.0


def hot_water_kw(parameters: Parameters, outdoor_c: Any, draw_factor: Any) -> Any:
    """A home's mean electric power for it. No command moves this."""
    heat_kw = parameters.hot_water_kwh_per_day / 24 * draw_factor
    return heat_kw / _generic_cop(outdoor_c, _HOT_WATER_C)
