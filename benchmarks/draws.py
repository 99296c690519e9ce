"""Whether tuned cfm_finsler takes the right route on other draws of the 2-D synthetic data.

python -m benchmarks.draws [--draws 1 2 3 4 5] [--seeds 5] [--jobs 2]
"""

import argparse
from dataclasses import replace
from tempfile import TemporaryDirectory

import tibench
from benchmarks.fits import spread
from tibench.data.synthetic import synthetic_task


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--draws", type=int, nargs="+", default=[1, 2, 3, 4, 5])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    tasks = [replace(synthetic_task(2, draw), name=f"draw_{draw}") for draw in given.draws]
    with TemporaryDirectory() as folder:
        run = tibench.run(
            tasks, "cfm_finsler", seeds=given.seeds, metrics="w1", jobs=given.jobs, out=folder, progress=False
        )
    print("| Draw | Chosen | Test W1 | Worst seed |\n|---|---|---|---|")
    for board in run.boards:
        record = next(record for record in board.methods if record.method == "cfm_finsler")
        values = [score.value for score in record.scores if score.metric == "w1"]
        print(f"| {board.setting.task} | {dict(record.params)} | {spread(values)} | {max(values):.3f} |")


if __name__ == "__main__":
    main()
