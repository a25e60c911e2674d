"""What the kernels work on."""

from typing import Any, NamedTuple

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.devices.jit import compiled
from mosaik_tcl.devices.kernel.lanes import WIDTH

BLOCK = 8192
RUN = 64  # units that share an entry of Units.due_h, and a word of flags
# Rows of Scratch.rows. LUCK is the first number that first_touch would draw.
_ROWS = range(10)
X, ON, UNLOCK, FORCED, RATE, PUSH, PULL, LUCK, ON_H, SWITCHES = _ROWS


def padded(count: int, dtype: Any = np.float32, value: float = 0.0) -> Array:
    """An array behind whose end a whole vector can still be loaded."""
    return np.full(count + WIDTH, value, dtype)[:count]


def padded_again(arrays: Any) -> Any:
    """A copy of `Units` or `Extras` has lost what `padded` keeps behind each array."""
    found = {}
    for name, array in arrays._asdict().items():
        found[name] = padded(array.size, array.dtype).reshape(array.shape)
        found[name][...] = array
    return type(arrays)(**found)


class Units(NamedTuple):
    x: Array  # float64
    on: Array  # uint8
    rate: Array  # float32, 1 / (R C)
    drop: Array  # float32, R × thermal power
    unlock_h: Array  # float64
    forced_h: Array  # float32, the next forced switch, drawn ahead
    mass: Array  # float64 like x; empty for first-order units
    common: Array  # a value for each of NAMES
    row: Array  # for each of NAMES its row in `table`, or −1 where `common` holds
    table: Array
    edges: Array  # first unit of each block, then the count
    segment: Array  # of each block
    due_h: Array  # float32: for each block and run of units, the earliest forced switch
    quantiles: Array  # 2¹⁶ of the standard normal; empty without noise
    identities: Array  # int64: what each unit's luck goes by; empty if by its place
    homes: Array  # float32: each unit's account of comfort; without columns if none is kept


class Extras(NamedTuple):
    """State that only some fleets have. An array that is not needed is empty."""

    backup: Array  # uint8: the element is on
    barred: Array  # uint8: the element may not run
    waited_kh: Array  # float32: the deficit that an element which waits has counted
    sensed: Array  # float32: x as a variable-speed unit read it on the minute
    output: Array  # float32: the share of full output that such a unit wants
    ceiling: Array  # float32: the share that it may have
    draw_h: Array  # float64: the next hot-water draw, on the clock of Habits.use_h
    tolerance_kh: Array  # float32: the discomfort that the user will still bear
    override_h: Array  # float32: until when the user overrides the offset
    dither: Array  # float32 from 0 to 1: the unit's place in whatever is staggered
    middle: Array  # float32: the middle of the band that the thermostat last held
    recovery: Array  # float32: how far the band is still eased, after permits have ended


class Habits(NamedTuple):
    """What only the general pass needs to know of a step."""

    own_offsets: bool  # offsets are given for each unit, and not for each segment
    scheduled: bool
    staggered: bool
    week_h: float  # since Monday's midnight
    weekend_later_h: float
    use_h: float  # hours of mean hot-water use since the start
    draw_factor: float  # how fast that clock runs
    offset_step_k: float
    offset_share: float
    backup_on_k: float
    backup_off_k: float
    wait_kh: float  # of an element that waits: the deficit beyond call_k that calls it
    call_k: float
    call_ends_k: float
    by_curve: bool
    room_influence: float
    overrides_per_kh: float
    override_h: float
    recovery_k_per_h: float


class Scratch(NamedTuple):
    """One thread's working space for a block."""

    words: Array  # a flag bit for each unit
    flags: Array  # `words` again, a vector's worth of bits at a time
    runs: Array  # those with a forced switch ahead
    queue: Array
    flagged: Array
    kicks: Array
    rows: Array  # the flagged units side by side: a row for each quantity

    def __reduce__(self) -> tuple[Any, tuple[()]]:
        """A copy starts afresh: nothing here outlasts a call, and `flags` must stay a view."""
        return Scratch.new, ()

    @classmethod
    def new(cls) -> "Scratch":
        words = np.zeros(BLOCK // RUN, np.uint64)
        return cls(
            words=words,
            flags=words.view(np.uint16),
            runs=np.zeros(BLOCK // RUN, np.int64),
            queue=np.zeros(BLOCK + 1, np.uint32),
            flagged=np.zeros(BLOCK + 1, np.uint32),
            kicks=np.zeros(BLOCK + WIDTH, np.float32),
            rows=np.zeros((len(_ROWS), BLOCK + 24)),  # padded, or the rows would share cache sets
        )


class Step(NamedTuple):
    now_h: float
    dt_h: float  # of one piece
    pieces: int
    key: int
    sign: float
    ambient_c: float  # NaN for units that stand indoors
    irradiance_kw_per_m2: float
    bin_low_k: float  # the bin's ends, outwards from the bound that a unit has just left
    bin_high_k: float


@compiled()
def identity(units: Units, unit: int) -> Any:
    return units.identities[unit] if units.identities.size else np.int64(unit)


@compiled()
def piece_of(step: Step, number: int) -> Step:
    return Step(
        step.now_h + number * step.dt_h,
        step.dt_h,
        1,
        step.key,
        step.sign,
        step.ambient_c,
        step.irradiance_kw_per_m2,
        step.bin_low_k,
        step.bin_high_k,
    )
