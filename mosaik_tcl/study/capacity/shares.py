"""What a number of seeds can tell about the share of all fleets in which a count holds."""

import math

from scipy.special import bdtrc, betaincinv

CONFIDENCE = 0.9


def rank(seeds: int, share: float) -> int:
    """Which of the seeds' counts, from the lowest as 1, holds in `share` of all fleets.

    The k-th lowest does so unless fewer than k seeds fell among the worst 1 − share (Wilks's rule).
    0 if the seeds are too few for even the lowest.
    """
    return sum(bdtrc(k, seeds, 1 - share) >= CONFIDENCE for k in range(seeds))


def seeds_needed(share: float) -> int | None:
    return math.ceil(math.log(1 - CONFIDENCE) / math.log(share)) if share < 1 else None


def interval(held: int, seeds: int) -> tuple[float, float]:
    """Clopper and Pearson's 95 % interval."""
    return (
        float(betaincinv(held, seeds - held + 1, 0.025)) if held else 0.0,
        float(betaincinv(held + 1, seeds - held, 0.975)) if held < seeds else 1.0,
    )
