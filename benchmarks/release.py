"""Whole commands here against the same work in another installation, such as an earlier release's.

python -m benchmarks.release OTHER_PYTHON [--only run|beside]

Times are wall-clock seconds with every core, from an empty cache, so the machine should be otherwise idle. Real data
is read from TIBENCH_DATA.
"""

import argparse
import os
import sys
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.parallel import scores, seconds

LEADERBOARD = Path(__file__).parents[1] / "leaderboard"
#: What `tibench new method` writes. Its fits cost next to nothing, and it is tuned over three choices.
CHEAP_ADAPTER = "mine.py"


@dataclass(frozen=True)
class Comparison:
    """`methods` run on embryoid_body with 5 seeds. Here they also get `flags`, and should be `target` times as fast."""

    methods: str
    target: float
    flags: tuple[str, ...] = ()


COMPARISONS = {
    "run": Comparison("cfm,geodesic_spline", 1.5),
    "beside": Comparison(CHEAP_ADAPTER, 3.0, ("--beside", str(LEADERBOARD))),
}


def timed_run(python: str, methods: str, flags: tuple[str, ...]) -> tuple[float, dict[tuple[object, ...], float]]:
    """The seconds that a run takes, and its W1 values."""
    with TemporaryDirectory() as folder:
        os.environ["TIBENCH_CACHE"] = str(Path(folder, "cache"))
        if methods == CHEAP_ADAPTER:
            methods = str(Path(folder, CHEAP_ADAPTER))
            seconds("new", "method", "mine", "--out", methods)
        out = Path(folder, "run")
        command = ["run", "--task", "embryoid_body", "--method", methods, "--seeds", "5", "--out", str(out), *flags]
        taken = seconds(*command, python=python)
        return taken, {key: value for key, value in scores(out).items() if key[-1] == "w1"}


def compare(name: str, other_python: str) -> None:
    comparison = COMPARISONS[name]
    there, their_w1 = timed_run(other_python, comparison.methods, ())
    here, our_w1 = timed_run(sys.executable, comparison.methods, comparison.flags)
    shared = their_w1.keys() & our_w1.keys()
    difference = max(abs(our_w1[key] - their_w1[key]) for key in shared)
    print(f"{name}: {there:.1f} s there, {here:.1f} s here: {there / here:.2f} times (target {comparison.target:g})")
    print(f"  the largest difference among {len(shared)} values of W1 is {difference:.1e}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("python", help="the interpreter of the other installation")
    parser.add_argument("--only", choices=COMPARISONS)
    options = parser.parse_args()
    for name in [options.only] if options.only else COMPARISONS:
        compare(name, options.python)


if __name__ == "__main__":
    main()
