"""How a geodesic fit's time and memory grow with ten times the cells, and how a GPU compares with the CPU.

python -m benchmarks.growth [--task worm_neurons] [--factors 1 10 100] [--device cpu|cuda|mps] [--batch N] [--sinkhorn]

The task is enlarged by repeating its cells with a little noise. With a GPU as the device, each fit is also timed on
one CPU thread. Memory is the peak resident size of the process that fits.
"""

import argparse
import resource
import sys
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.fits import fit_seconds, in_processes
from tibench import Task
from tibench.geometry.settings import Settings
from tibench.registry import build_method, get_task, load_method
from tibench.workers.devices import resolve_devices

METHODS = ("cfm_finsler", "mfm", "mfm_finsler")
REPEATS = 3
#: The noise on a repeated cell, as a share of each feature's deviation.
JITTER = 0.1


def enlarged(task: Task, factor: int) -> Task:
    rows = np.tile(np.arange(len(task.x)), factor)
    x = task.x[rows] + np.random.default_rng(0).normal(0, JITTER * task.x.std(0), task.x[rows].shape)
    return replace(task, x=x, time=task.time[rows], cell_type=task.cell_type[rows], sample=None, validation_sample=None)


def measure(task: Task, factor: int, device: str, params: dict[str, Any]) -> tuple[list[float], float]:
    """Each method's median seconds, and the process's peak memory in GB."""
    task = enlarged(task, factor)
    methods = [build_method(load_method(name), "fast", params, device) for name in METHODS]
    seconds = [float(np.median([fit_seconds(method, task, seed) for seed in range(REPEATS)])) for method in methods]
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--task", default="worm_neurons")
    parser.add_argument("--factors", type=int, nargs="+", default=[1, 10, 100])
    parser.add_argument("--device", default="auto")
    parser.add_argument("--batch", type=int, default=Settings.batch)
    parser.add_argument("--sinkhorn", action="store_true")
    given = parser.parse_args()
    params = {"batch": given.batch, "coupling": "sinkhorn" if given.sinkhorn else "exact"}
    task, devices = get_task(given.task), dict.fromkeys(["cpu", resolve_devices(given.device)[0]])
    cases = [(task, factor, device, params) for device in devices for factor in sorted(given.factors)]
    print(f"| Device | Cells | {' | '.join(METHODS)} | Peak GB |\n{'|---' * (len(METHODS) + 3)}|")
    first: list[float] = []
    for (_, factor, device, _), (seconds, peak) in zip(cases, in_processes(measure, cases, 1), strict=True):
        first = first or seconds
        times = " | ".join(f"{now:.2f} s (× {now / base:.2f})" for now, base in zip(seconds, first, strict=True))
        print(f"| {device} | {factor * len(task.x):,} | {times} | {peak:.2f} |", flush=True)


if __name__ == "__main__":
    main()
