import gc
import os
from functools import cache
from pathlib import Path

import pytest

from tibench.results import fit_times

# On so few cells, the time of moscot and moslin is all compilation.
os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
# POT would import JAX into every process that a test starts, and no method gives it JAX's arrays.
os.environ["POT_BACKEND_DISABLE_JAX"] = "1"


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data. Tests that ask for it are skipped where it is absent."""
    folder = Path(os.environ.get("TIBENCH_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not (folder / "worm_neurons").is_dir():
        pytest.skip("real data is absent: set TIBENCH_DATA to a folder that holds worm_neurons/ and mouse_blood_umap/")
    return folder


@pytest.fixture(scope="session", autouse=True)
def _read_published_fit_times_once():
    """Every run reads them for its estimate, which takes longer than a small run's fits."""
    published, skim = Path(__file__).parents[1] / "leaderboard" / "rows.jsonl", fit_times._skim
    remembered = cache(skim)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fit_times, "_skim", lambda path: remembered(path) if path == published else skim(path))
        yield


@pytest.fixture(scope="module", autouse=True)
def _freeze_imports():
    """Hide what has been imported so far from the garbage collector, which would search it over and over."""
    gc.freeze()


def pytest_make_parametrize_id(val, argname):
    """Keep file contents out of test names: archives hold a timestamp, and parallel workers must agree on names."""
    return argname if isinstance(val, bytes) else None
