"""The heat pump that warms water: its heating curve, its COP and capacity, and its hot water.

Outdoor temperatures may be numbers or arrays.
"""

import math
from typing import Any

from mosaik_tcl.base.arrays import within
from mosaik_tcl.devices.parameters import Parameters

_ROOM_C, _HOT_WATER_C, _ZERO_C_IN_K = 20.0, 50.0, 273.15
# The flow temperature in design weather and at 20 °C outdoors, and the emitter's usual exponent.
_EMITTERS = {"radiators": (45.0, 30.0, 1.3), "floor": (35.0, 25.0, 1.1)}
_LEAST_LIFT_K = 20.0  # below this, a compressor's least pressure ratio and the fans decide
_POWER_PER_K = math.log(1 / 0.76) / 18  # Keymark's on/off units draw 0.76 at 34 °C, and 1 at 52 °C


def flow_c(parameters: Parameters, outdoor_c: Any) -> Any:
    """The heating curve."""
    usual_c, mild_c, exponent = _EMITTERS[parameters.emitters or "radiators"]
    top_c = parameters.flow_c or usual_c
    load = within((_ROOM_C - outdoor_c) / (_ROOM_C - parameters.design_c), 0.0, 1.0)
    return top_c - max(top_c - mild_c, 0.0) * (1 - load ** (1 / exponent))


def _carnot(source_c: Any, water_c: Any) -> Any:
    return (water_c + _ZERO_C_IN_K) / within(water_c - source_c, _LEAST_LIFT_K, math.inf)


def _from_air(outdoor_c: Any, water_c: Any) -> Any:
    """The share of Carnot's COP falls in frost, where the coil ices and the unit runs flat out."""
    share = 0.425 + 0.005 * within(outdoor_c, -10.0, 7.0)
    return share * _carnot(within(outdoor_c, -math.inf, _ROOM_C), water_c)


def _from_ground(source_c: float, water_c: Any) -> Any:
    return 0.5 * _carnot(source_c, water_c)


def median_cop(parameters: Parameters, outdoor_c: Any, water_c: Any) -> Any:
    """Of the median unit in the Keymark tests. docs/heat-pumps.md sets the two side by side."""
    if parameters.source_c is None:
        return _from_air(outdoor_c, water_c)
    return _from_ground(parameters.source_c, water_c)


_RATED_FROM_AIR, _RATED_FROM_GROUND = _from_air(7.0, 35.0), _from_ground(0.0, 35.0)


def performance(parameters: Parameters, outdoor_c: Any) -> tuple[Any, Any]:
    """Factors on the heat, `cop` × `p_electric_kw`, and on that power, at full output.

    The power rises with the flow temperature, and is at its rating at the top of the curve.
    """
    water_c = flow_c(parameters, outdoor_c)
    electric = math.e ** (_POWER_PER_K * (water_c - flow_c(parameters, parameters.design_c)))
    cop = median_cop(parameters, outdoor_c, water_c)
    if parameters.cop_swing != 1:
        from_c = parameters.cop_swing_above_c
        gain = within(cop / median_cop(parameters, from_c, flow_c(parameters, from_c)), 1, math.inf)
        cop = cop * gain ** (parameters.cop_swing - 1)
    rated = _RATED_FROM_AIR if parameters.source_c is None else _RATED_FROM_GROUND
    return electric * cop / rated, electric


def hot_water_kw(parameters: Parameters, outdoor_c: Any, draw_factor: Any) -> Any:
    """A home's mean electric power for it. No command moves this."""
    heat_kw = parameters.hot_water_kwh_per_day / 24 * draw_factor
    return heat_kw / median_cop(parameters, outdoor_c, _HOT_WATER_C)
