"""The limits that each element must keep: the scenario's, else the net's own, else the usual."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.circumstances import BALANCED, NOT_SAFE, Circumstances, Unused
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.base.settings import Duration, Positive, Settings
from mosaik_tcl.grid.nets import ratings
from mosaik_tcl.grid.nets.networks import Net

FROM_NET = ("vm_min_pu", "vm_max_pu", "loading_max_pct")


class Limits(Settings):
    vm_min_pu: Positive = 0.9
    vm_max_pu: Positive = 1.1
    loading_max_pct: Positive = 100.0
    unbalance_max_pct: Positive = 2.0
    hot_spot_max_c: Positive | None = None  # takes the place of the transformers' loading limit
    voltage: Literal["instant", "10min"] = "instant"
    grace: Duration = 0.0  # from the start, for a law to take hold before anything is judged
    # What the network-safe wrapper keeps free, for the noise of random switching.
    vm_margin_pu: Positive = 0.002
    loading_margin_pct: Positive = 2.0
    unbalance_margin_pct: Positive = 0.1
    # The keys for which an element's own value goes first: those that were not given. It is
    # written out, so that a stored scenario with all its keys means the same.
    from_net: list[Literal["vm_min_pu", "vm_max_pu", "loading_max_pct"]] | None = None

    def unused_keys(self, run: Circumstances) -> Iterator[Unused]:
        yield Unused("unbalance_max_pct unbalance_margin_pct", not run.unbalanced, BALANCED)
        margins = "vm_margin_pu loading_margin_pct unbalance_margin_pct"
        yield Unused(margins, not run.zoned, NOT_SAFE)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.vm_min_pu >= self.vm_max_pu:
            raise InputError("vm_min_pu must be below vm_max_pu")
        listed = set(FROM_NET) - self.model_fields_set if self.from_net is None else self.from_net
        self.__dict__["from_net"] = [
            key
            for key in FROM_NET
            if key in listed and getattr(self, key) == Limits.model_fields[key].default
        ]
        return self


class Bounds(NamedTuple):
    """For each bus, and for each of a flow's loadings. An unrated branch's is infinite."""

    vm_min_pu: Array
    vm_max_pu: Array
    loading_max_pct: Array
    notices: list[str]


def bounds(net: Net, limits: Limits) -> Bounds:
    own_keys, notices = [], []
    held = net.bus.index.isin(net.ext_grid.bus)  # whose limits are often just its voltage

    def of(key: str, frames: list[Any], column: str, below: float) -> Array:
        """pandapower fills gaps with 0 and 2 pu, which mean no limit."""
        own = np.concatenate(
            [f.reindex(columns=[column]).to_numpy(dtype=float)[:, 0] for f in frames]
        )
        given = (own > 0) & (own < below) & (key in (limits.from_net or ()))
        found = np.where(given, own, getattr(limits, key))
        given[: len(net.bus)] &= ~held if key.startswith("vm") else True
        if (own[given] != getattr(limits, key)).any():
            low, high = own[given].min(), own[given].max()
            own_keys.append(f"{key} {low:g} to {high:g}" if high > low else f"{key} {low:g}")
        return found

    low, high = (
        of("vm_min_pu", [net.bus], "min_vm_pu", 2),
        of("vm_max_pu", [net.bus], "max_vm_pu", 2),
    )
    for grid in net.ext_grid.itertuples():  # a limit at the source's own voltage is a set-point
        row = net.bus.index.get_loc(grid.bus)
        others = ~held if (~held).any() else held
        low[row] = low[others].min() if abs(low[row] - grid.vm_pu) < 1e-4 else low[row]
        high[row] = high[others].max() if abs(high[row] - grid.vm_pu) < 1e-4 else high[row]
    loading = of(
        "loading_max_pct", list(ratings.branches(net).values()), "max_loading_percent", np.inf
    )
    if own_keys:
        notices.append(
            f"the net's own limits hold ({', '.join(own_keys)}); grid.limits overrides them"
        )
    unrated = ratings.unrated(net)
    if unrated.any():
        notices.append(
            f"{unrated.sum()} of {unrated.size} branches are unrated: their rating is missing or a"
            " placeholder, so their loading is not judged"
        )
    if count := int(net.impedance.in_service.sum()):
        notices.append(
            f"{count} impedance element(s) have no rating, so their loading is not judged"
        )
    return Bounds(low, high, np.where(unrated, np.inf, loading), notices)
