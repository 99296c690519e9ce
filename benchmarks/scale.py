"""Time and peak memory of a run of the seven methods as the number of cells grows.

python -m benchmarks.scale [--cells 12000 120000] [--features 100] [--method NAMES] [--jobs 2]

Each method is fitted once with its defaults and scored on every metric, beside the controls. Memory is the
largest sum of resident sizes over the driver and all its workers, which counts shared libraries in each.
"""

import argparse
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import psutil

from tibench.data.synthetic import synthetic_task
from tibench.runner import run
from tibench.task import Task

SEVEN = "cfm,cfm_finsler,mfm,mfm_finsler,sf2m,lineageot,moslin"
SAMPLING_SECONDS = 0.1
#: The spread of each new cell around the synthetic cell it copies: enough to make every cell distinct.
JITTER = 0.05


def enlarged_task(cells: int, features: int) -> Task:
    """The synthetic task with any number of cells, a third of them at each time."""
    small = synthetic_task(features, 0)
    rng = np.random.default_rng(0)
    rows = rng.integers(len(small.x), size=cells)
    x = small.x[rows] + rng.normal(scale=JITTER, size=(cells, features))
    return Task(f"cells_{cells}", x, small.time[rows], small.cell_type[rows], small.train_pairs, lineage=small.lineage)


def resident_bytes() -> list[int]:
    sizes = []
    for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
        with suppress(psutil.Error):
            sizes.append(process.memory_info().rss)
    return sizes


def measure(task: Task, methods: str, jobs: int) -> None:
    tree = single = 0
    with TemporaryDirectory() as folder, ThreadPoolExecutor(1) as thread:
        start = perf_counter()
        running = thread.submit(run, task, methods, seeds=1, trials=0, jobs=jobs, out=folder, progress=False)
        while wait([running], SAMPLING_SECONDS).not_done:
            sizes = resident_bytes()
            tree = max(tree, sum(sizes))
            single = max(single, *sizes)
        elapsed = perf_counter() - start
    print(
        f"{len(task.x):,} cells, {jobs} jobs: {elapsed:.0f} s, peak {tree / 1e9:.2f} GB in all (target 8 GB), "
        f"{single / 1e9:.2f} GB in one process"
    )
    for record in running.result().boards[0].methods:
        fit = "".join(f"fit {score.value:.1f} s" for score in record.scores if score.metric == "fit_seconds")
        print(f"  {record.method:24}{record.status:8}{fit:14}{' '.join([record.reason, *record.notes]).strip()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cells", type=int, nargs="+", default=[12_000, 120_000])
    parser.add_argument("--features", type=int, default=100)
    parser.add_argument("--method", default=SEVEN)
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    for cells in sorted(given.cells):
        measure(enlarged_task(cells, given.features), given.method, given.jobs)


if __name__ == "__main__":
    main()
