"""The river plot: type probability along a trajectory."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from tibench.report.figures.palette import COLOURS, label

#: Types beyond the nine colours repeat them under a hatch.
_HATCHES = ("", "///", "...", "\\\\\\", "xxx", "---")


def draw_river(ax: Axes, times: np.ndarray, probabilities: np.ndarray, types: Sequence[str]) -> None:
    """Stack each type's probability over time, labelled for `ax.legend()`. Types that never occur are left out.

    Args:
        times: Ascending, shape (times,).
        probabilities: Shape (times, types).
        types: A type's place here sets its colour, so plots of the same types match.
    """
    probabilities = np.asarray(probabilities, dtype=float)
    if probabilities.shape != (len(times), len(types)):
        raise ValueError(f"expected probabilities of shape {(len(times), len(types))}; found {probabilities.shape}")
    tops = probabilities.cumsum(1)
    for index in np.flatnonzero(probabilities.any(0)).tolist():
        repeat, colour = divmod(index, len(COLOURS))
        ax.fill_between(
            times,
            tops[:, index] - probabilities[:, index],
            tops[:, index],
            facecolor=COLOURS[colour],
            hatch=_HATCHES[repeat % len(_HATCHES)],
            edgecolor="white",
            linewidth=0,
            label=label(str(types[index])),
        )
    ax.set(xlim=(times[0], times[-1]), ylim=(0, 1))
