"""The same update and power flow, again and again, on one power-grid-model."""

from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.grid.solvers.flow import Diverged

Data = dict[str, Array]


class Calculation:
    """Write to the arrays of `updates`, and call it."""

    def __init__(
        self, data: Data, f_hz: float, updates: Data, symmetric: bool, wanted: list[str]
    ) -> None:
        self.data, self._f_hz, self._updates, self._wanted = data, f_hz, updates, wanted
        self._changes: dict[Any, Data] = {}
        tolerance = 1e-9 if symmetric else 1e-7
        self._options = {"symmetric": symmetric, "error_tolerance": tolerance, "max_iterations": 40}
        self._build()

    def _build(self) -> None:
        from power_grid_model import PowerGridModel

        self._model = PowerGridModel(self.data, self._f_hz)
        for change in self._changes.values():
            self._model.update(update_data=change)

    def __getstate__(self) -> dict[str, object]:
        """The model lives in compiled code, so a copy builds its own."""
        return vars(self) | {"_model": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._build()

    def change(self, key: Any, update: Data) -> None:
        """Apply an update that lasts until the next with this `key`, such as a tap's."""
        self._changes[key] = update
        self._model.update(update_data=update)

    def as_impedances(self, load: str, mva: Array, wanted: list[str]) -> Data:
        """A batch in which the loads are the impedances that draw `mva` at 1 pu."""
        update = np.tile(self._updates[load], (len(mva), 1))
        va = 1e6 * mva.reshape(update["p_specified"].shape)
        update["p_specified"], update["q_specified"] = va.real, va.imag
        return dict(
            self._model.calculate_power_flow(
                update_data={load: update},
                calculation_method="linear",
                output_component_types=list(dict.fromkeys(wanted)),
                **self._options,
            )
        )

    def _iterated(self, method: str) -> Data:
        self._model.update(update_data=self._updates)
        return dict(
            self._model.calculate_power_flow(
                calculation_method=method, output_component_types=self._wanted, **self._options
            )
        )

    def __call__(self) -> Data:
        from power_grid_model.errors import PowerGridError

        try:
            return self._iterated("iterative_current")
        except PowerGridError:
            try:  # the slower method also converges near the net's limit
                return self._iterated("newton_raphson")
            except PowerGridError as error:
                raise Diverged(str(error).splitlines()[0]) from None
