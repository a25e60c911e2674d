"""What a plan's simulators are created with and wired for, in a World and without one."""

from mosaik_tcl.control.protocol import Needs
from mosaik_tcl.scenario.plan import Plan
from mosaik_tcl.simulators.base import Params
from mosaik_tcl.simulators.wires import Wanted

_MOST_TEMPERATURE_ROWS, _MOST_DENSITY_ROWS = 2000, 240


def fleet_name(shard: int) -> str:
    return f"Fleet-{shard:04}"


def population_params(plan: Plan, number: int, baseline: bool) -> Params:
    """The report shows the temperatures of each population's first shard."""
    shard, steps = plan.shards[number], plan.scenario.time.steps
    population = plan.populations[shard.population]
    shown = plan.snapshots and not baseline and number == population.shards.start
    every = [-(-steps // most) for most in (_MOST_TEMPERATURE_ROWS, _MOST_DENSITY_ROWS)]
    arguments = shard.params | {"accounts": True, "metered": plan.metered}
    if baseline:  # it keeps the downlink, which decides how the units are laid out
        arguments |= {"uplink": None, **shard.kind.settings_type.unheard}
    return {
        "name": population.name,
        "children": False,
        "snapshot_steps": every if shown else None,
        "settings": arguments,
    }


def grid_params(plan: Plan, controlled: bool) -> Params:
    own = {"net": plan.net, "ambient": plan.weather.ambient_c, "children": False}
    zones = {} if controlled else {"zones": None}
    return {**plan.feeder, **own, **zones, "end_s": plan.scenario.time.duration}


def wanted(plan: Plan, needs: Needs | None) -> Wanted:
    """`needs` are those of the controller, if there is one."""
    wanted = Wanted() if needs is None else Wanted.by(needs)
    return wanted._replace(
        snapshots=plan.snapshots,
        meters=plan.metered,
        plan=plan.plans,
        limited=needs is not None and plan.scenario.controller.safe,
    )
