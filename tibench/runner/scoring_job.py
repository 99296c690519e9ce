"""The job that sees held-out cells. Its workers never load an adapter."""

import os
import pickle
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from tibench.workers.jobs import Job, SharedData


@dataclass(frozen=True, kw_only=True)
class ScorerJob(Job):
    """Call one method of the Scorer built from the shared's task and split."""

    call: str
    arguments: tuple[Any, ...]
    owner: str = "scorer"

    def prepare(self) -> None:
        # POT would spend five seconds importing these, and scoring uses none of them.
        for backend in ("PYTORCH", "JAX", "TENSORFLOW", "CUPY"):
            os.environ[f"POT_BACKEND_DISABLE_{backend}"] = "1"

    def run(self, shared: SharedData | None, device: str) -> Any:
        return getattr(_scorer(shared), self.call)(*self.arguments)


@lru_cache(maxsize=1)
def _scorer(shared: SharedData) -> Any:
    from tibench.scoring.scorer import Scorer

    return Scorer(*pickle.loads(shared.content))
