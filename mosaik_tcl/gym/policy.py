"""A trained policy as a law."""

import inspect
from typing import Any, ClassVar

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.control.protocol import Command, Observation
from mosaik_tcl.gym.interface import Interface

_NOT_NORMALISED = (
    "was trained under VecNormalize, and runs without it; if that normalised the observations,"
    " pass it as `normalizer`"
)


def _normalizer(policy: Any, given: Any) -> Any:
    if given is None:
        return getattr(policy, "get_vec_normalize_env", lambda: None)()
    if not hasattr(given, "normalize_obs"):
        raise InputError(
            f"normalizer: {given!r:.40} has no method normalize_obs; pass the VecNormalize object"
        )
    return given


def _lost_its_normalizer(policy: Any) -> bool:
    """A saved model has no environment. An on-policy one keeps this trace of a VecNormalize."""
    traced = getattr(policy, "_last_original_obs", None) is not None
    return traced and not hasattr(policy, "replay_buffer")


def as_law(policy: Any, action: str = "offset", zones: int = 0, *, normalizer: Any = None) -> type:
    """A law's class that acts by a trained policy.

    Args:
        policy: A function from an observation to an action, or a Stable-Baselines3 model. A
            recurrent one starts each run afresh, and keeps its state from step to step.
        action: As in the `FleetEnv` that it learnt on.
        zones: The count of zones, if it acts for each.
        normalizer: The `VecNormalize` that it learnt under. By default the model's own, which
            one that was loaded from a file has lost.
    """
    predict = getattr(policy, "predict", None)
    if not callable(predict or policy):
        raise InputError(f"policy: {policy!r:.40} is no function, and has no method predict")
    normalizer = _normalizer(policy, normalizer)
    taken = inspect.signature(predict).parameters if predict else {}
    remembers = "state" in taken or any(x.kind is x.VAR_KEYWORD for x in taken.values())

    class Policy:
        needs_reference: ClassVar[bool] = False
        needs_later: ClassVar[bool] = True
        is_trained: ClassVar[bool] = True

        def __init__(self) -> None:
            self._interface, self._state = Interface(action, zones), None
            self._asked_s = np.inf

        def _choose(self, seen: Array, starts: bool) -> Any:
            if not predict:
                return policy(seen)
            if not remembers:
                return predict(seen, deterministic=True)[0]
            chosen, self._state = predict(
                seen,
                state=None if starts else self._state,
                episode_start=np.array([starts]),
                deterministic=True,
            )
            return chosen

        def step(self, observation: Observation) -> Command:
            starts, self._asked_s = observation.time_s < self._asked_s, observation.time_s
            seen = self._interface.observe(observation)
            if normalizer is not None:
                seen = normalizer.normalize_obs(seen)
            return self._interface.command(self._choose(seen, starts), observation)

        def notices(self) -> list[str]:
            return [_NOT_NORMALISED] if normalizer is None and _lost_its_normalizer(policy) else []

    return Policy
