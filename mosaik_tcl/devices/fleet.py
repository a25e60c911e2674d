"""The protocol of a fleet: many devices of one kind. Nothing above `devices/` asks which."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.circumstances import Circumstances
from mosaik_tcl.devices.reading import Reading
from mosaik_tcl.devices.settings import DeviceSettings
from mosaik_tcl.devices.site import SITE_ARGUMENTS, Site
from mosaik_tcl.link import urgency_scale
from mosaik_tcl.link.command import Command
from mosaik_tcl.link.facts import FleetFacts

Arguments = Mapping[str, Any]  # of the mosaik model `Population`: a Site's, and the kind's keys


class Service(NamedTuple):
    """What users go without, such as ("discomfort", "kh", "K·h"). Results name it by these."""

    name: str
    suffix: str
    unit: str
    averaged: bool = False  # over the devices; otherwise they add up


class Account(NamedTuple):
    """Since the start, in the unit of the fleet's `Service`, and summed over the devices."""

    lacking: float
    lacking_each: Array | None = None  # for each device, if the site asks for `accounts`
    # What is only a loss as far as control added it, such as a heated room that is too warm.
    surplus: float = 0.0
    surplus_each: Array | None = None
    stored_mwh: float = 0.0  # the electricity that the devices' state of charge stands for
    details: Mapping[str, Array] = {}  # more for each device


class Ratings(NamedTuple):
    p_rated_mw: float
    unit_mw: float  # what one start adds
    kvar_per_kw: float = 0.0


class Outlook(NamedTuple):
    """The weather at some times of a run."""

    times_s: Array
    ambient_c: Array
    irradiance_w_per_m2: Array


class Fleet(ABC):
    """A kind of device is a subclass. `copy.deepcopy` must give an independent fleet.

    Its constructor takes its settings and a `Site`, and passes on each bus's rated power.
    """

    settings_type: ClassVar[type[DeviceSettings]]
    service: ClassVar[Service]

    def __init__(self, settings: DeviceSettings, site: Site, p_rated_bus_mw: Array) -> None:
        self.settings, self.site, self.p_rated_bus_mw = settings, site, p_rated_bus_mw
        self.p_rated_mw = float(p_rated_bus_mw.sum())
        self.unit_mw = self.p_rated_mw / site.count

    @classmethod
    def create(cls, arguments: Arguments) -> Self:
        site = Site(**{k: v for k, v in arguments.items() if k in SITE_ARGUMENTS})
        keys = {k: v for k, v in arguments.items() if k not in SITE_ARGUMENTS}
        return cls(cls.settings_type.parse(keys), site)  # type: ignore[call-arg]

    # A run

    @abstractmethod
    def read(self, ambient_c: float | None = None, irradiance_w_per_m2: float = 0.0) -> Reading:
        """The latest reading. Before the first step, it starts the devices in this weather."""

    @abstractmethod
    def advance(
        self,
        dt_s: float,
        ambient_c: float | None,
        irradiance_w_per_m2: float,
        command: Command | None,
        vm_pu: Array | None,
    ) -> Reading:
        """One step in constant weather. An `Inbox` takes the command through the channel.

        `vm_pu` has the voltage at each of the site's buses, and 0 where one is dead.
        """

    @abstractmethod
    def metered_kw(self) -> Array:
        """Each device's mean power over the last step. Asked only if the site is `metered`."""

    @abstractmethod
    def account(self) -> Account: ...

    def snapshot(self, samples: bool, densities: bool) -> dict[str, Array]:
        """Arrays for snapshots.npz. The flags say what is due at this step."""
        return {}

    # For the aggregator. As they stand here, these say that nothing can be moved.

    def envelope(self) -> FleetFacts:
        """The power and energy that a law can move."""
        return FleetFacts(count=float(self.site.count), p_running_mw=0.0)

    def zone_sums(self) -> Array:
        """Rows over the zones: reported MW, MW that take commands, and those MW × offset."""
        p_mw = self._by_zone(self.read().p_bus_mw)
        return np.array([p_mw, 0 * p_mw, 0 * p_mw])

    def requests_mw(self) -> Array:
        """What the devices must have, and want: a row for each zone, a column for each urgency."""
        p_mw = self._by_zone(self.read().p_bus_mw)
        asked_mw = np.zeros((p_mw.size, urgency_scale.CLASSES))
        asked_mw[:, urgency_scale.FIRM] = p_mw
        return asked_mw

    def indoor_c(self) -> float:
        """Asked only of a fleet with thermostats."""
        raise NotImplementedError

    def _by_zone(self, per_bus: Array) -> Array:
        layout = self.site.layout
        buses, first = np.unique(layout.bus, return_index=True)
        return np.bincount(layout.zone[first], per_bus[buses])

    # For planning, before the run

    @abstractmethod
    def expected_p_mw(
        self, ambient_c: float, irradiance_w_per_m2: float = 0.0, time_s: float = 0.0
    ) -> float:
        """The mean power without control at this time, if this weather lasts."""

    @classmethod
    def ratings(cls, arguments: Arguments) -> Ratings:
        """This also checks the arguments."""
        fleet = cls.create(arguments)
        return Ratings(fleet.p_rated_mw, fleet.unit_mw)

    @classmethod
    def balance_mw(cls, arguments: Arguments, outlook: Outlook) -> Array:
        """`expected_p_mw` at each time. A weather forecast's error moves the plan by this."""
        fleet = cls.create(arguments)
        return np.array([fleet.expected_p_mw(c, w, t) for t, c, w in zip(*outlook, strict=True)])

    @classmethod
    def expected_share(cls, arguments: Arguments, outlook: Outlook, held: bool) -> Array:
        """The smooth power without control, as a share of rated.

        With `held`, each time's weather lasts until the next. Otherwise lines join them.
        """
        return cls.balance_mw(arguments, outlook) / cls.ratings(arguments).p_rated_mw

    @classmethod
    def vet(
        cls, settings: Any, run: Circumstances, count: int, buses: int, shards: int
    ) -> list[str]:
        """Refuse a population that cannot run so, or say what looks wrong, key first."""
        return []
