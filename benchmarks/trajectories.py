"""What `tibench.fit` costs, and how well it predicts genes.

python -m benchmarks.trajectories auto          time of method="auto" on the worm embryo
python -m benchmarks.trajectories genes         gene means at each left-out time of it, beside linear interpolation
python -m benchmarks.trajectories memory [--cells 100000] [--method geodesic_spline]
python -m benchmarks.trajectories fates [--cells 100000]     cell_fates() on a quarter of the cells, and on all
python -m benchmarks.trajectories couplings     how far the sparse couplings' fates are from cell_fates()
"""

import argparse
import resource
import sys
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import anndata
import numpy as np
import pandas as pd
from scipy import sparse

import tibench
from tibench.data import cells_from_anndata, worm_embryo
from tibench.trajectories.selection import SHORTLIST

WORM: dict[str, Any] = {"time": "embryo.time.bin", "cell_type": "cell.type"}
#: The spline is the one that "auto" takes where it can compare nothing.
GENE_METHODS = {SHORTLIST[0].method: SHORTLIST[0].params, "cfm": {}}


def cpu_seconds() -> float:
    return sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))


def peak_gb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def auto() -> None:
    start = perf_counter()
    cpu = cpu_seconds()
    model = tibench.fit(worm_embryo(), **WORM, method="auto")
    print(pd.DataFrame(model.selection).to_string())
    print(f"{perf_counter() - start:.0f} s (target 120), and {cpu_seconds() - cpu:.0f} CPU seconds with the workers")


def genes() -> None:
    """The cells of a left-out time shape nothing: not the genes or the components. Nothing is tuned."""
    adata = worm_embryo()
    time = cells_from_anndata(adata, **WORM).time
    rows: dict[str, dict[str, float]] = {}
    counts = sparse.csr_matrix(adata.X, dtype=float)
    logged = sparse.csr_matrix(counts.multiply(1e4 / counts.sum(axis=1))).log1p()
    times = np.unique(time)
    for before, left_out, after in zip(times, times[1:], times[2:], strict=False):
        row = rows.setdefault(f"{left_out:g}", {})
        for method, params in GENE_METHODS.items():
            with redirect_stderr(StringIO()):
                model = tibench.fit(adata[time != left_out], **WORM, method=method, **params)
            predicted = model.predict(left_out, 6000, genes=True)
            values = logged[:, adata.var_names.get_indexer(predicted.var_names)].toarray()
            truth = values[time == left_out]
            row[method] = _rms(predicted.X.mean(0) - truth.mean(0))
        first = values[time == before].mean(0)
        last = values[time == after].mean(0)
        share = (left_out - before) / (after - before)
        row["linear"] = _rms((1 - share) * first + share * last - truth.mean(0))
        row["nearest time"] = _rms((first if share <= 0.5 else last) - truth.mean(0))
        row["sampling noise"] = _rms(truth.std(0, ddof=1) / np.sqrt(len(truth)))
    table = pd.DataFrame.from_dict(rows, orient="index")
    table.loc["mean"] = table.mean()
    print(f"Root mean square error of the mean log expression, over {values.shape[1]:,} genes\n{table.round(3)}")


def memory(cells: int, method: str) -> None:
    """Four branches over five times, as counts of 2,000 genes that scanpy has reduced to 50 components."""
    import scanpy as sc

    rng = np.random.default_rng(0)
    time = rng.integers(5, size=cells)
    branch = rng.integers(4, size=cells)
    obs = pd.DataFrame({"day": time, "type": np.where(time > 0, branch.astype(str), "stem")}).rename(index=str)
    programmes = rng.normal(scale=0.2, size=(4, 2000))
    parts = np.array_split(np.arange(cells), 100)
    counts = [sparse.csr_matrix(rng.poisson(0.1 * np.exp(time[p, None] * programmes[branch[p]]))) for p in parts]
    adata = anndata.AnnData(sparse.vstack(counts, dtype=np.float32), obs)
    del counts
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    sc.pp.pca(adata, n_comps=50, svd_solver="covariance_eigh")

    def done(step: str) -> None:
        print(f"{step:14}{cpu_seconds():6.0f} CPU seconds so far, peak {peak_gb():.2f} GB (target 4)", flush=True)

    done("the AnnData")
    model = tibench.fit(adata, time="day", cell_type="type", features="X_pca", method=method)
    done("fit")
    fates = model.cell_fates()
    done("cell_fates")
    entries = sum(coupling.X.nnz for coupling in model.couplings().values())
    done("couplings")
    model.gene_trends("0")
    done("gene_trends")
    model.fate_drivers("0")
    done("fate_drivers")
    with TemporaryDirectory() as folder:
        model.save(Path(folder, "model.npz"))
        tibench.load(Path(folder, "model.npz"))
    done("save, load")
    late = obs.index[time == 3]
    kept = fates.loc[late].to_numpy()[np.arange(len(late)), branch[time == 3]].mean()
    print(f"{len(fates):,} cells have fates, from {entries:,} pairs. Of day 3's mass, {kept:.1%} keeps to its branch.")


def fates(cells: int) -> None:
    """Four branches over five times in 50 dimensions. Cost is linear if the last ratio is about 4 or less."""
    rng = np.random.default_rng(0)
    directions = rng.normal(scale=0.3, size=(4, 50))
    seconds = []
    for count in (2000, cells // 4, cells):  # the first pays for the imports
        time = rng.integers(5, size=count)
        branch = rng.integers(4, size=count)
        obs = pd.DataFrame({"day": time, "type": branch.astype(str)}).rename(index=str)
        x = time[:, None] * directions[branch] + rng.normal(size=(count, 50))
        adata = anndata.AnnData(obs=obs, obsm={"X_pca": x})
        model = tibench.fit(adata, time="day", cell_type="type", features="X_pca", density=0)
        start = cpu_seconds()
        model.cell_fates()
        seconds.append(cpu_seconds() - start)
        print(f"{count:9,} cells: {seconds[-1]:5.1f} CPU seconds, peak {peak_gb():.2f} GB (targets 39 and 1.4)")
    print(f"Four times the cells cost {seconds[2] / seconds[1]:.1f} times as much.")


def couplings() -> None:
    """The product of the couplings is what CellRank computes with `self_transitions="diagonal"`."""
    model = tibench.fit(worm_embryo(), **WORM, density=0)
    exact = model.cell_fates()
    course = model.course
    product = np.equal.outer(course.cell_type[course.rows(course.times[-1])], exact.columns.to_numpy())
    gaps: list[float] = []
    for coupling in reversed(model.couplings().values()):
        product = coupling.n_obs * coupling.X @ product
        gaps.extend(np.abs(product - exact.loc[coupling.obs_names].to_numpy()).max(axis=1))
    print(f"A cell's worst fate is off by {np.mean(gaps):.3f} on average, and by {np.max(gaps):.3f} at most.")


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parts = parser.add_subparsers(required=True)
    for part in (auto, genes, memory, fates, couplings):
        command = parts.add_parser(part.__name__)
        command.set_defaults(part=part)
        if part in (memory, fates):
            command.add_argument("--cells", type=int, default=100_000)
        if part is memory:
            command.add_argument("--method", default="geodesic_spline")
    given = vars(parser.parse_args())
    given.pop("part")(**given)


if __name__ == "__main__":
    main()
