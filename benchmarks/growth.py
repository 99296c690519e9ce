"""How a geodesic fit's time and memory grow with ten times the cells.

python -m benchmarks.growth [--task worm_neurons] [--factors 1 10 100]

The task is enlarged by repeating its cells with a little noise. Fits use one CPU thread. Memory is the peak resident
size of the process that fits.
"""

import argparse
import resource
import sys
from dataclasses import replace

import numpy as np

from benchmarks.fits import fit_seconds, in_processes
from tibench import Task
from tibench.registry import build_method, get_task, load_method

METHODS = ("cfm_finsler", "mfm", "mfm_finsler")
REPEATS = 3
#: The noise on a repeated cell, as a share of each feature's deviation.
JITTER = 0.1


def enlarged(task: Task, factor: int) -> Task:
    """The task with `factor` noisy copies of each cell."""
    repeated = task.take(np.tile(np.arange(len(task.x)), factor))
    noise = np.random.default_rng(0).normal(0, JITTER * task.x.std(0), repeated.x.shape)
    return replace(repeated, x=repeated.x + noise, sample=None, validation_sample=None)


def measure(task: Task, factor: int) -> tuple[list[float], float]:
    """Each method's median seconds, and the process's peak memory in GB."""
    task = enlarged(task, factor)
    methods = [build_method(load_method(name)) for name in METHODS]
    seconds = [float(np.median([fit_seconds(method, task, seed) for seed in range(REPEATS)])) for method in methods]
    unit_bytes = 1 if sys.platform == "darwin" else 1024
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit_bytes / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--task", default="worm_neurons")
    parser.add_argument("--factors", type=int, nargs="+", default=[1, 10, 100])
    given = parser.parse_args()
    task = get_task(given.task)
    factors = sorted(given.factors)
    results = list(in_processes(measure, [(task, factor) for factor in factors], 1))
    smallest = results[0][0]
    print(f"| Cells | {' | '.join(METHODS)} | Peak GB |\n{'|---' * (len(METHODS) + 2)}|")
    for factor, (seconds, peak) in zip(factors, results, strict=True):
        times = " | ".join(f"{now:.2f} s (× {now / base:.2f})" for now, base in zip(seconds, smallest, strict=True))
        print(f"| {factor * len(task.x):,} | {times} | {peak:.2f} |")


if __name__ == "__main__":
    main()
