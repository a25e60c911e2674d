"""Ask a trained policy for its action, whatever it was trained with."""

import inspect
from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError


class Model:
    """A function, or an object with Stable-Baselines3's `predict`."""

    def __init__(self, policy: Any, normalizer: Any) -> None:
        self._policy, self._predict = policy, getattr(policy, "predict", None)
        if not callable(self._predict or policy):
            raise InputError(f"policy: {policy!r:.40} is no function, and has no method predict")
        if normalizer is None:
            normalizer = getattr(policy, "get_vec_normalize_env", lambda: None)()
        elif not hasattr(normalizer, "normalize_obs"):
            raise InputError(
                f"normalizer: {normalizer!r:.40} has no normalize_obs; pass the VecNormalize object"
            )
        self._normalizer = normalizer
        taken = inspect.signature(self._predict).parameters if self._predict else {}
        takes_any = any(each.kind is each.VAR_KEYWORD for each in taken.values())
        self._memory = [key for key in ("state", "episode_start") if takes_any or key in taken]

    def act(self, seen: Array, state: Any, starts: bool) -> tuple[Any, Any]:
        """The action, and the state for the next step."""
        if self._normalizer is not None:
            seen = self._normalizer.normalize_obs(seen)
        if not self._predict:
            return self._policy(seen), None
        memory = {"state": state, "episode_start": np.array([starts])}
        found = self._predict(seen, deterministic=True, **{k: memory[k] for k in self._memory})
        return found[0], found[1] if self._memory and len(found) > 1 else None

    def notices(self) -> list[str]:
        # A saved model has no environment. An on-policy one keeps this trace of a VecNormalize.
        traced = getattr(self._policy, "_last_original_obs", None) is not None
        if self._normalizer is not None or not traced or hasattr(self._policy, "replay_buffer"):
            return []
        return [
            "was trained under VecNormalize, and runs without it; if that normalised the"
            " observations, pass it as `normalizer`"
        ]
