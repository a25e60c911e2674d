"""A population inside pandapower's own `run_timeseries`, without mosaik."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandapower
from pandapower.control.basic_controller import Controller

from mosaik_tcl.base.errors import InputError, located
from mosaik_tcl.grid.nets.networks import Net, positions


class PopulationControl(Controller):
    """A pandapower controller that adds a load at each of a population's buses.

    Args:
        net: The net, which gets the loads and this controller.
        population: A `Population` with `buses`.
        dt_s: The seconds by which each time step moves it on.
        ambient_c: The outdoor temperature in °C, or one for each time step.
        command: Called with the step, the reading and the net once a step is solved. It returns
            the set-point rate in K/h until the next.

    Attributes:
        readings: A `Reading` for each step so far.
        loads (Sequence[int]): The indices of the added loads.
    """

    def __init__(
        self,
        net: Net,
        population: Any,
        *,
        dt_s: float,
        ambient_c: float | Sequence[float],
        command: Callable[[int, Any, Net], float] | None = None,
        **kwargs: Any,
    ) -> None:
        if not population.buses:
            raise InputError("population: has no buses; create it with buses=[...]")
        with located("population.buses"):
            positions(net, "bus", population.buses)
        super().__init__(net, **kwargs)
        self.population, self.dt_s = population, dt_s
        self._ambient_c, self._command = ambient_c, command
        self.loads = pandapower.create_loads(net, population.buses, p_mw=0.0, name="TCL")
        self.readings: list[Any] = []
        self._held: tuple[float, float, Any] | None = None

    def _ambient_at(self, step: int) -> float:
        ambient: Any = self._ambient_c
        try:
            return float(ambient if np.ndim(ambient) == 0 else ambient[step])
        except (IndexError, KeyError):
            raise InputError(
                f"ambient_c: has no value for time step {step}; give one for each"
            ) from None

    def time_step(self, net: Net, time: int) -> None:
        if self._held is None:
            reading = self.population.read(self._ambient_at(time))
        else:
            ambient_c, rate_k_per_h, vm_pu = self._held
            reading = self.population.step(self.dt_s, ambient_c, rate_k_per_h, vm_pu=vm_pu)
        self.readings.append(reading)
        net.load.loc[self.loads, "p_mw"] = reading.p_bus_mw
        net.load.loc[self.loads, "q_mvar"] = reading.q_bus_mvar

    def finalize_step(self, net: Net, time: int) -> None:
        rate_k_per_h = self._command(time, self.readings[-1], net) if self._command else 0.0
        vm_pu = net.res_bus.vm_pu[self.population.buses].fillna(0.0).to_numpy()
        self._held = (self._ambient_at(time), rate_k_per_h, vm_pu if net.converged else None)

    def is_converged(self, net: Net) -> bool:
        return True
