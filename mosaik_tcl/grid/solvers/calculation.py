"""The same update and power flow, again and again, on one power-grid-model.

On a small net, its Python layer takes five times as long as its core, to describe buffers that
never change. So they are described once, through its private modules. That way is taken only if it
works and repeats the public one's answer exactly. No other module knows those names.
"""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.grid.solvers.flow import Diverged

Data = dict[str, Array]


class Calculation:
    """Write to the arrays of `updates`, and call it. The next call overwrites the result."""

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

        self._model, self._tried = PowerGridModel(self.data, self._f_hz), False
        self.shortcut: Callable[[], Data] | None = None
        for change in self._changes.values():
            self._model.update(update_data=change)

    def __getstate__(self) -> dict[str, Any]:
        """The model lives in compiled code, so a copy builds its own."""
        return vars(self) | {"_model": None, "shortcut": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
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

    def _public(self, method: str) -> Data:
        self._model.update(update_data=self._updates)
        return dict(
            self._model.calculate_power_flow(
                calculation_method=method, output_component_types=self._wanted, **self._options
            )
        )

    def _prepared(self, first: Data) -> Callable[[], Data]:
        from power_grid_model._core import power_grid_model as inside

        core = getattr(inside, "get_pgc", lambda: inside.pgc)  # each thread has its own
        kind, handle = inside.CalculationType.power_flow, self._model._model
        options = self._model._options(
            calculation_type=kind, calculation_method="iterative_current", **self._options
        )
        out = {name: array.copy() for name, array in first.items()}
        update = inside.prepare_update_view(inside._map_to_component_types(self._updates))
        result = inside.prepare_output_view(
            out, inside.get_output_type(calculation_type=kind, symmetric=self._options["symmetric"])
        )
        none = inside.ConstDatasetPtr()

        def shortcut() -> Data:
            own = core()
            own.update_model(handle, update.get_dataset_ptr())
            inside.assert_no_error()
            own.calculate(
                handle, options.opt, output_data=result.get_dataset_ptr(), update_data=none
            )
            inside.assert_no_error()
            return out

        out["node"]["u_pu"] = 0.0
        if not (shortcut()["node"]["u_pu"] == first["node"]["u_pu"]).all():
            raise ValueError
        return shortcut

    def __call__(self) -> Data:
        from power_grid_model.errors import PowerGridError

        try:
            out = self.shortcut() if self.shortcut else self._public("iterative_current")
        except PowerGridError:
            try:  # the slower method also converges near the net's limit
                return self._public("newton_raphson")
            except PowerGridError as error:
                raise Diverged(str(error).splitlines()[0]) from None
        if not self._tried:
            self._tried = True
            with contextlib.suppress(Exception):
                self.shortcut = self._prepared(out)
        return out
