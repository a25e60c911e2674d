"""`python -m tests.referee [--count 500] [--first SEED] [--with-fault NAME]`, from a clone."""

import argparse
import multiprocessing
import os
import secrets
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import tomli_w

from tests.referee import draw, faults


def main():
    parser = argparse.ArgumentParser(description="Prints each failure as a scenario file.")
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument(
        "--first", type=int, default=secrets.randbelow(10**9), help="default: fresh"
    )
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--with-fault", choices=faults.FAULTS, help="put a known fault back")
    given = parser.parse_args()
    os.environ["MOSAIK_TCL_THREADS"] = "1"
    seeds, failed, refused = range(given.first, given.first + given.count), 0, 0
    with ProcessPoolExecutor(given.workers, multiprocessing.get_context("spawn")) as pool:
        for seed, found in pool.map(partial(faults.judged, fault=given.with_fault), seeds):
            refused += found is None
            if found:
                failed += 1
                said = "".join(f"# {line}\n" for each in found for line in each.splitlines())
                print(f"# ---- seed {seed}\n{said}{tomli_w.dumps(draw.scenario(seed))}", flush=True)
    print(f"{given.count - failed} passed, {failed} failed; {refused} were refused as input.")
    print(f"The seeds were {seeds[0]} to {seeds[-1]}.")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
