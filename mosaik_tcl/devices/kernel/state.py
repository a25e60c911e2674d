"""What the kernels work on."""

from typing import NamedTuple

import numpy as np

from mosaik_tcl.arrays import Array
from mosaik_tcl.devices.kernel.columns import NAMES

BLOCK = 8192
RUN = 64  # units that share an entry of Units.due_h, and a word of flags
# Rows of Scratch.rows. LUCK is the first number that first_touch would draw.
_ROWS = range(10)
X, ON, UNLOCK, FORCED, RATE, PUSH, PULL, LUCK, ON_H, SWITCHES = _ROWS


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


class Scratch(NamedTuple):
    """One thread's working space for a block."""

    words: Array  # a flag bit for each unit
    flags: Array  # `words` again, a vector's worth of bits at a time
    runs: Array  # those with a forced switch ahead
    queue: Array
    flagged: Array
    kicks: Array
    rows: Array  # the flagged units side by side: a row for each quantity
    own: Array  # one unit's value for each of NAMES
    varied: Array  # the name of each row of Units.table

    @classmethod
    def new(cls) -> "Scratch":
        words = np.zeros(BLOCK // RUN, np.uint64)
        return cls(
            words=words,
            flags=words.view(np.uint16),
            runs=np.zeros(BLOCK // RUN, np.int64),
            queue=np.zeros(BLOCK + 1, np.uint32),
            flagged=np.zeros(BLOCK + 1, np.uint32),
            kicks=np.zeros(BLOCK, np.float32),
            rows=np.zeros((len(_ROWS), BLOCK + 24)),  # padded, or the rows would share cache sets
            own=np.zeros(len(NAMES)),
            varied=np.zeros(len(NAMES), np.uint32),
        )


class Step(NamedTuple):
    now_h: float
    dt_h: float
    key: int
    sign: float
    ambient_c: float  # NaN for units that stand indoors
    irradiance_kw_per_m2: float
    draw_factor: float
    bin_low_k: float  # the bin's ends, outwards from the bound that a unit has just left
    bin_high_k: float
