"""Checked settings: the pydantic base class, durations, and errors in one line."""

import datetime as dt
import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from mosaik_tcl.base.errors import InputError, suggest

_SECONDS = {"ms": 1e-3, "s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60}
_SECONDS |= {"h": 3600, "hr": 3600, "hour": 3600, "d": 86400, "day": 86400, "week": 604800}
_PART = re.compile(r"(\d+(?:\.\d*)?(?:e[+-]?\d+)?|\.\d+)\s*([a-z]+)\s*")


def seconds(value: Any) -> float:
    """A duration in seconds, from a number of seconds or from text such as "1h 30min"."""
    if isinstance(value, dt.timedelta):
        return value.total_seconds()
    if isinstance(value, dt.time):  # TOML's own 00:30:00
        return value.hour * 3600 + value.minute * 60 + value.second + value.microsecond / 1e6
    if isinstance(value, int | float | np.number) and not isinstance(value, bool):
        return float(value)
    text = str(value).strip().lower()
    if re.fullmatch(r"\d+(\.\d*)?", text):
        return float(text)
    parts = [
        (n, _SECONDS.get(u, _SECONDS.get(u.removesuffix("s")))) for n, u in _PART.findall(text)
    ]
    if parts and not _PART.sub("", text) and all(factor for _, factor in parts):
        return sum(float(number) * (factor or 0) for number, factor in parts)
    raise InputError(f'{value!r} is not a duration; write it like "30s", "15min", "6h" or "2d"')


def clock(time_s: float) -> str:
    """Elapsed time as H:MM:SS."""
    whole = round(time_s)
    return f"{whole // 3600}:{whole // 60 % 60:02}:{whole % 60:02}"


def _plain_number(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError(f"{str(value).lower()} is not a number")
    return value.item() if isinstance(value, np.generic) else value


_NUMBERS = (float, int, np.number)


def finite(name: str, value: Any) -> float:
    """`value` as a float, or an error that names it."""
    if isinstance(value, _NUMBERS) and math.isfinite(value):
        return float(value)
    raise InputError(f"{name}: {value!r} is not a finite number")


Number = Annotated[float, BeforeValidator(_plain_number)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Whole = Annotated[int, BeforeValidator(_plain_number)]
Duration = Annotated[float, BeforeValidator(seconds), Field(ge=0)]
Period = Annotated[float, BeforeValidator(seconds), Field(gt=0)]
Points = Annotated[list[tuple[Duration, Number]], Field(min_length=1)]
Index = Annotated[Whole, Field(ge=0)]


class _UnknownKey(InputError):
    def __init__(self, key: str, known: list[str]) -> None:
        super().__init__(f"unknown key; {suggest(key, known)}")
        self.key = key


class Settings(BaseModel):
    """Refuses unknown keys, naming the nearest known one, and NaN."""

    model_config = ConfigDict(
        extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and cls.model_config.get("extra") == "forbid":
            for key in data:
                if key not in cls.model_fields:
                    raise _UnknownKey(str(key), list(cls.model_fields))
        return data

    @classmethod
    def parse(cls, data: Any, context: object = None) -> Self:
        try:
            return cls.model_validate(data, context=context)
        except ValidationError as error:
            raise InputError(first_problem(error)) from None


def first_problem(error: ValidationError) -> str:
    """One line, `population[0].count: ...`, for the first thing that pydantic found."""
    problem = error.errors()[0]
    path = list(problem["loc"])
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, _UnknownKey):
        path.append(cause.key)
    if cause is not None:
        message = str(cause)
    elif problem["type"] == "missing":
        message = "is missing; add it"
    elif problem["type"] in ("model_type", "dict_type"):
        message = f"should be a table of keys, not {problem['input']!r:.60}"
    else:
        message = f"{problem['msg'].removeprefix('Input ')}, not {problem['input']!r:.60}"
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)
    return f"{key.lstrip('.')}: {message}" if key else message


def one_or_more(value: Any) -> Any:
    """A single table in the place of a list of them."""
    return [value] if isinstance(value, dict) else value
