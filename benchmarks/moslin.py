"""moslin at its defaults against the same problem on OTT's own solver settings, in CPU seconds.

python -m benchmarks.moslin [--task synthetic_50d]

Both times include JAX's compilation of the solver, which every fit repeats.
"""

import argparse
from time import process_time
from typing import Any
from unittest.mock import patch

from tibench import TrainData
from tibench.methods.moslin import Moslin
from tibench.registry import get_task


def timed(label: str, data: TrainData) -> float:
    start = process_time()
    converged = Moslin().couple(data)[1]
    seconds = process_time() - start
    print(f"{label}: {seconds:.1f} s, {'converged' if converged else 'unconverged'}")
    return seconds


def main() -> None:
    from moscot.problems.time import LineageProblem

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--task", default="synthetic_50d")
    task = get_task(parser.parse_args().task)
    data = task.train_data(task.train_pairs[0])
    solve = LineageProblem.solve

    def plain(problem: Any, warm_start: bool, linear_solver_kwargs: Any, **settings: Any) -> Any:
        return solve(problem, **settings)

    timed("first fit of the process", data)
    ours = timed("moslin", data)
    with patch.object(LineageProblem, "solve", plain):
        print(f"ratio: {timed('on the settings of OTT', data) / ours:.1f}")


if __name__ == "__main__":
    main()
