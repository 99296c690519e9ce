"""`tibench new method`."""

import re
from pathlib import Path

from tibench.errors import InputError

TEMPLATE = '''\
"""The {name} method for tibench."""

from dataclasses import dataclass

import numpy as np

from tibench import Method, TrainData


@dataclass
class {title}(Method):
    """Move each source cell straight toward one of its nearest target cells. Replace this with your own idea."""

    name = "{name}"
    search_space = {{"neighbours": [1, 5, 25]}}  # lists of choices, or Optuna distributions

    neighbours: int = 5

    def fit(self, data: TrainData, seed: int) -> None:
        # data.source and data.target each have .time, .x (cells, features) and .cell_type. data.lineage may be None.
        from scipy.spatial import KDTree

        count = min(self.neighbours, len(data.target.x))
        _, nearest = KDTree(data.target.x).query(data.source.x, k=range(1, count + 1))
        self.data = data
        self.ends = data.target.x[np.random.default_rng(seed).permuted(nearest, axis=1)[:, 0]]

    def predict(self, time: float, n: int) -> np.ndarray:
        t = self.data.progress(time)  # 0 at the source, 1 at the target
        return (1 - t) * self.data.source.x + t * self.ends
'''


def new_method(name: str, /, *, out: Path | None = None) -> None:
    """Write a working adapter to start from.

    Parameters
    ----------
    name
        The method's name on the leaderboard: letters, digits, "_" and "-".
    out
        The file to write. The default is NAME.py in the current folder.
    """
    from tibench.registry import method_names
    from tibench.results.records import CONTROL_PREFIX

    name = name.removesuffix(".py")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]*", name):
        raise InputError(f'"{name}" cannot name a method. Start with a letter, and use letters, digits, "_" and "-".')
    if name in (*method_names(), "all") or name.startswith(CONTROL_PREFIX):
        raise InputError(f'The name "{name}" is taken or reserved. Choose another.')
    path = out or Path(f"{name}.py")
    title = "".join(word.capitalize() for word in re.split(r"[_-]", name)) + "Method"
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(TEMPLATE.format(name=name, title=title))
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another name, or pass --out.") from error
    print(f"Wrote {path}. Next:\n  tibench check {path}\n  tibench run --task synthetic_2d --method cfm,{path}")
