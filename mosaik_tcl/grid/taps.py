"""The net's controllers: tap changers run here, outside any solver, and replays are set aside."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mosaik_tcl.grid.nets import names
from mosaik_tcl.grid.nets.networks import TABLES, Net
from mosaik_tcl.grid.solvers.flow import Flow, Positions

_NAMES = {table: kind for kind, table in TABLES.items()}


@dataclass
class _Changer:
    key: tuple[str, int]
    row: int  # of the bus that it holds
    band_pu: tuple[float, float]
    raising: int  # the step that raises that bus's voltage
    ends: tuple[float, float]
    position: float
    levels: list[float]
    operations: int = 0
    waiting: tuple[int, float] = (0, 0.0)  # the step that it wants, and since when

    @property
    def name(self) -> str:
        return f"{_NAMES[self.key[0]]}-{self.key[1]}"

    def wanted(self, flow: Flow) -> int:
        vm_pu = flow.vm_pu[self.row]
        step = self.raising * (int(0 < vm_pu < self.band_pu[0]) - int(vm_pu > self.band_pu[1]))
        return step if self.ends[0] <= self.position + step <= self.ends[1] else 0


def _changers(net: Net, controller: Any, level: Any) -> list[_Changer]:
    """As pandapower's DiscreteTapControl reads them."""
    table, side = controller.element, controller.side
    indices = np.atleast_1d(controller.element_index)
    lows, highs = (
        np.broadcast_to(v, indices.shape) for v in (controller.vm_lower_pu, controller.vm_upper_pu)
    )
    found = []
    for index, low, high in zip(indices.tolist(), lows, highs, strict=True):
        if index not in net[table].index:
            continue
        own = net[table].loc[index]
        flips = (
            own.tap_side == "hv",
            side == "hv",
            own.tap_step_percent < 0,
            np.cos(np.radians(float(own.tap_step_degree or 0))) < -1e-9,
        )
        position = own.tap_neutral if np.isnan(own.tap_pos) else own.tap_pos
        if own[f"{side}_bus"] not in net.ext_grid.bus[net.ext_grid.in_service].to_numpy():
            row, raising = net.bus.index.get_loc(own[f"{side}_bus"]), -1 if sum(flips) % 2 else 1
            found.append(
                _Changer(
                    (table, index),
                    row,
                    (low, high),
                    raising,
                    (own.tap_min, own.tap_max),
                    position,
                    np.atleast_1d(level).tolist(),
                )
            )
    return found


class Taps:
    """Takes its controllers out of service in `net`. A changer acts `delay_s` after it is due."""

    def __init__(self, net: Net, delay_s: float, notices: list[str]) -> None:
        from pandapower.control import ConstControl, DiscreteTapControl

        self._net, self._delay_s, self._notices = net, delay_s, notices
        self._changers: list[_Changer] = []
        self._started, replaying = False, 0
        for index in net.controller.index[net.controller.in_service.astype(bool)]:
            controller = net.controller.object[index]
            replays = (
                isinstance(controller, ConstControl)
                or getattr(controller, "data_source", None) is not None
            )
            if type(controller) is DiscreteTapControl:
                self._changers += _changers(net, controller, net.controller.level[index])
            elif not replays:
                continue
            replaying += replays
            net.controller.at[index, "in_service"] = False
        if replaying:
            notices.append(
                f"{replaying} controller(s) that replay data, such as ConstControl, are set aside."
                " The net's saved values count; give profiles to change them over time"
            )
        if delay_s and not self._changers:
            notices.append("tap_delay is not used: the net has no DiscreteTapControl")
        for table in ("trafo", "trafo3w"):
            frame = net[table].reindex(columns=["tap_changer_type", "tap_pos", "tap_neutral"])
            used = (frame.tap_pos - frame.tap_neutral).abs() > 0
            used |= np.array([(table, i) in self.positions for i in frame.index], bool)
            for index in frame.index[used & frame.tap_changer_type.isna()][:3]:
                notices.append(
                    f"the taps of {self._label((table, index))} do nothing, as in runpp; set its"
                    ' tap_changer_type to "Ratio"'
                )
                self._changers = [each for each in self._changers if each.key != (table, index)]

    def _label(self, key: tuple[str, int]) -> str:
        kind = _NAMES[key[0]]
        return names.labelled(f"{kind}-{key[1]}", names.own_names(self._net, (kind,)))

    @property
    def positions(self) -> Positions:
        return {each.key: each.position for each in self._changers}

    @property
    def operations(self) -> dict[str, int]:
        """Steps taken since the first power flow, which only finds the starting positions."""
        return {each.name: each.operations for each in self._changers}

    def _due(self, time_s: float, flow: Flow) -> list[_Changer]:
        due = []
        for each in self._changers:
            step = each.wanted(flow)
            if step != each.waiting[0]:
                each.waiting = (step, time_s)
            waited = step and time_s - each.waiting[1] >= self._delay_s - 1e-6
            if waited or not (self._delay_s and self._started):
                due.append(each)
        return due

    def settle(self, time_s: float, flow: Flow, moved: Callable[[Positions], Flow]) -> Flow:
        """Step until each voltage is in its band. `moved` solves with the taps that it is given."""
        if not self._changers:
            return flow
        due, before = self._due(time_s, flow), self.positions
        for level in sorted({level for each in due for level in each.levels}):  # as in pandapower
            flow = self._settle_level([each for each in due if level in each.levels], flow, moved)
        if self._started:
            for each in self._changers:
                each.operations += round(abs(each.position - before[each.key]))
        self._started = True
        return flow

    def _settle_level(
        self, due: list[_Changer], flow: Flow, moved: Callable[[Positions], Flow]
    ) -> Flow:
        visited = [self.positions]
        while steps := [
            (each, step)
            for each in due
            if (step := each.wanted(flow)) and self._net[each.key[0]].in_service[each.key[1]]
        ]:
            ahead = self.positions | {each.key: each.position + step for each, step in steps}
            if ahead in visited:  # back to where the round trip began, and no further
                due = [each for each in due if each not in (hunter for hunter, _ in steps)]
                for each, _ in steps:
                    self._say_hunting(each)
            visited.append(ahead)
            for each, step in steps:
                each.position += step
            flow = moved({each.key: each.position for each, _ in steps})
        return flow

    def _say_hunting(self, changer: _Changer) -> None:
        notice = (
            f"the tap changer of {self._label(changer.key)} would hunt, since one tap is more than"
            f" its band of {changer.band_pu[0]:g} to {changer.band_pu[1]:g} pu. It holds its"
            " position there; widen the band"
        )
        if notice not in self._notices:
            self._notices.append(notice)
