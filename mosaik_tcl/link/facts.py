"""What an aggregator knows of a fleet, to scale its moves by and to plan with."""

from dataclasses import dataclass, fields
from operator import attrgetter


@dataclass(frozen=True, slots=True, kw_only=True)
class FleetFacts:
    """What enrolment and the switch messages tell of a fleet. All of it adds up over fleets."""

    count: float
    p_running_mw: float  # if all that take commands ran in this weather
    band_mw_per_k: float = 0.0  # the sum of that power ÷ deadband
    lockout_mw_s: float = 0.0  # the sum of that power × lockout
    switched_mw: float = 0.0  # the rated power of all switches since the start
    offset_step_mw_k: float = 0.0  # the sum of the running power × the thermostat's resolution
    joint_step_mw_k: float = 0.0  # the part of that from thermostats that all step at once
    modulating_mw: float = 0.0  # the running power of units with variable speed
    modulating_mw_k_per_h: float = 0.0  # the sum of that power × the K/h that it moves them by
    # The fleet as a store, in electric terms at today's COP: what a K of offset holds and loses.
    p_compressor_mw: float = 0.0  # p_running_mw without the backup elements
    limit_mw_k: float = 0.0  # the sum of that power × the comfort limit
    air_mwh_per_k: float = 0.0
    mass_mwh_per_k: float = 0.0
    coupling_mw_per_k: float = 0.0
    loss_mw_per_k: float = 0.0
    cop_mw_per_k: float = 0.0  # p_compressor_mw × the share of COP gained for each K outdoors


_NAMES = [each.name for each in fields(FleetFacts)]
_values = attrgetter(*_NAMES)


def as_message(facts: FleetFacts) -> dict[str, float]:
    return dict(zip(_NAMES, _values(facts), strict=True))
