"""Whole commands here against the same commands in another installation, such as an earlier release's.

python -m benchmarks.release OTHER_PYTHON [--only cfm]

Times are wall-clock seconds with every core, so the machine should be otherwise idle. Real data is read from
TIBENCH_DATA.
"""

import argparse
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.parallel import scores, seconds

#: By name: the task, the other flags, and how many times as fast it should be as at 81e3c9f.
COMMANDS = {
    "cfm": ("mouse_blood_umap", "--method cfm --seeds 5 --trials 0", 1.5),
    "make-run": (
        "synthetic_2d",
        "--method cfm,cfm_finsler,mfm,mfm_finsler,sf2m,lineageot,moslin --trials 2 --seeds 2",
        2.0,
    ),
}


def compare(name: str, other_python: str) -> None:
    task, flags, target = COMMANDS[name]
    times, values = [], []
    for python in (other_python, sys.executable):
        seconds("fetch", task, python=python)  # so that neither run pays for preprocessing
        with TemporaryDirectory() as out:
            times.append(seconds("run", "--task", task, *flags.split(), "--out", out, python=python))
            values.append(scores(Path(out)))
    there, here = values
    changed = {key[1] for key in there | here if not abs(there.get(key, 0) - here.get(key, float("nan"))) < 1e-9}
    print(f"{name}: {times[0]:.1f} s there, {times[1]:.1f} s here: {times[0] / times[1]:.2f} times (target {target:g})")
    print(f"  methods whose scores differ: {', '.join(sorted(map(str, changed))) or 'none'}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("python", help="the interpreter of the other installation")
    parser.add_argument("--only", choices=COMMANDS)
    options = parser.parse_args()
    for name in [options.only] if options.only else COMMANDS:
        compare(name, options.python)


if __name__ == "__main__":
    main()
