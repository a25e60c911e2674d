"""From a scenario's [controller] to the arguments of its loop, checked against what a law needs."""

from collections.abc import Iterable

from mosaik_tcl.base.circumstances import Circumstances
from mosaik_tcl.base.errors import InputError, listed, located
from mosaik_tcl.control import registry
from mosaik_tcl.control.loop import ControlLoop
from mosaik_tcl.control.loop_settings import LoopSettings, WiredSettings
from mosaik_tcl.control.protocol import Needs
from mosaik_tcl.scenario import calls
from mosaik_tcl.scenario.schema import Scenario
from mosaik_tcl.simulators.base import Params


def loop_arguments(scenario: Scenario) -> Params:
    """Those of the scenario's ControlLoop."""
    settings = scenario.controller
    arguments = settings.model_dump(exclude={"simulator", "setpoint"})
    wired = WiredSettings.model_fields.keys() - LoopSettings.model_fields.keys()
    for key in arguments.keys() & wired:
        raise InputError(f"{key}: this name is taken; call the setting something else")
    return arguments | {
        "cap": scenario.reference is not None and scenario.reference.kind == "cap",
        "downlink_delay": scenario.channel.downlink.delay + scenario.channel.downlink.jitter / 2,
        "uplink": scenario.channel.uplink.model_dump(mode="json"),
        "limits_only": settings.safe and scenario.reference is None,
        "run_end_s": scenario.time.duration,
        "seed": scenario.seed,
        "folder": str(scenario.folder),
    }


def beside(scenario: Scenario, others: Iterable[str], notices: list[str]) -> Scenario:
    """Without the keys that are there for other laws, which a batch runs on the same scenario."""
    name, given = scenario.controller.type, scenario.controller.model_extra or {}
    if not (aside := registry.keys_of_others(name, given, others, scenario.folder)):
        return scenario
    notices.append(f"controller: {listed(aside)} set aside: no setting of {name!r}")
    return Scenario.load(scenario, {f"controller.{key}": None for key in aside})


def _add_setpoints(scenario: Scenario, law: object, arguments: Params, notices: list[str]) -> None:
    if source := scenario.controller.setpoint:
        with located("type"):
            law = law or registry.find(scenario.controller.type, scenario.folder)
        with located("setpoint"):
            if not Needs.of(law).setpoints:
                raise InputError('goes with a law that plays it back, such as type = "replay"')
            arguments["offsets_k"] = calls.replayed_k(scenario, source, notices)


def built(scenario: Scenario, law: object, notices: list[str]) -> tuple[Params, ControlLoop]:
    """The loop's arguments, and a loop that has not run. `law` is an object to use, or None."""
    settings, arguments = scenario.controller, loop_arguments(scenario)
    _add_setpoints(scenario, law, arguments, notices)
    if law is not None:  # it has its own settings already
        own = registry.described(law).keys() - {"type"}
        arguments = {key: value for key, value in arguments.items() if key not in own}
    loop = ControlLoop(**arguments | ({} if law is None else {"type": law}))
    if loop.notice:
        notices.append(f"controller: {loop.notice}")
    if loop.idle and scenario.has_own_law:
        notices.append(
            f"controller: {settings.type!r} is never asked, since it has no [reference] to follow;"
            " needs_reference = False in its class changes that"
        )
    return {key: value for key, value in arguments.items() if key not in loop.set_aside}, loop


def check(scenario: Scenario, loop: ControlLoop, run: Circumstances) -> None:
    """Refuse a scenario that lacks what the law needs."""
    name, needs = scenario.controller.type, loop.needs
    if needs.reference and not run.reference:
        raise InputError(
            f"type: {name!r} has nothing to follow; add [reference], or give its class"
            " needs_reference = False"
        )
    if registry.is_rewritten(loop.law):
        return
    if needs.setpoints and not getattr(loop.law, "offsets_k", None):
        raise InputError('setpoint: is missing; add setpoint = { file = "…", column = "…" }')
    with located(f"type: {name!r}", " "):
        if needs.price and not (run.price or run.carbon):
            raise InputError("has no price to go by; add [price]")
        if needs.single_units and not all(each.single_units for each in scenario.population):
            raise InputError('switches single units; use model = "devices"')
        if needs.offset and not any(each.takes_offsets for each in scenario.population):
            raise InputError("moves set-points, and no population has any; choose another law")
        if check_scenario := getattr(loop.law, "check_scenario", None):
            check_scenario(run)
