"""What every kind of fleet is told: how many devices, where they stand, their clock and link."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

from mosaik_tcl.base.errors import located
from mosaik_tcl.base.settings import finite
from mosaik_tcl.base.sizes import MAX_ACCOUNTS
from mosaik_tcl.devices import arguments
from mosaik_tcl.link.channel import Link, Uplink


class Site:
    """Checks the arguments, which `Population` describes. Devices stand in the order of `buses`."""

    def __init__(
        self,
        count: int = 1000,
        seed: int | Sequence[int] = 1,
        *,
        buses: Sequence[int] = (),
        shares: Sequence[float] | None = None,
        zones: Sequence[int] | None = None,
        downlink: Mapping[str, Any] | None = None,
        uplink: Mapping[str, Any] | None = None,
        start_hour: float = 0.0,
        start_weekday: int = 0,
        phases: Sequence[str] | None = None,
        lagged: tuple[float, float] | None = None,
        accounts: bool = False,
        identities: Sequence[int] | None = None,
        clock_changes: Sequence[Sequence[float]] = (),
        metered: bool = False,
    ) -> None:
        self.count = arguments.whole("count", count, 1)
        seeds = seed if isinstance(seed, Sequence) else [seed]
        self.seed = [arguments.whole("seed", each, 0) for each in seeds]
        weekday = arguments.whole("start_weekday", start_weekday, 0) % 7
        self.week_h = 24 * weekday + finite("start_hour", start_hour)  # since Monday's midnight
        with located("downlink", "."):
            self.downlink = Link.parse(downlink or {})
        with located("uplink", "."):
            self.uplink = Uplink.parse(uplink or {})
        self.buses = [arguments.whole("buses", bus, 0) for bus in buses]
        self.phases = None if phases is None else list(phases)
        self.layout = arguments.layout(
            self.count, self.buses, self.phases, shares, zones, self.downlink.opt_out
        )
        self.identities = arguments.identities(identities, self.count)
        self.lagged = (finite("lagged", lagged[0]), finite("lagged", lagged[1])) if lagged else None
        self.clock_changes = arguments.clock_changes(clock_changes)
        self.accounts = (accounts or metered) and self.count <= MAX_ACCOUNTS
        self.metered = metered


SITE_ARGUMENTS = tuple(inspect.signature(Site).parameters)
