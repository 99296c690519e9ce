"""Figures that others have published for a task. A leaderboard quotes them, and never ranks them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Quoted:
    """A task file's [published] table: W1 by method as (mean, deviation), and how that protocol differs from ours."""

    source: str
    w1: dict[str, tuple[float, float]]
    differences: list[str]
