"""Peak memory of preparing a task from a Matrix Market file, which should follow the cells kept and not the file.

python -m benchmarks.streaming [--entries 100000000] [--scratch DIR]

The large file takes about 13 bytes of scratch space per entry. Linux only, since peak memory is read from /proc.
"""

import argparse
import io
import re
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.io import mmwrite

from tibench.data.prepare.pipeline import prepare
from tibench.data.readers.mtx import open_mtx
from tibench.data.readers.source import Source
from tibench.data.readers.spec import CellSettings

GENES, GENES_PER_CELL, CELLS_PER_BLOCK = 20_000, 1_000, 1_000
LIMIT_GB = 2.0


def write_matrix(path: Path, cells: int) -> None:
    """Random counts of genes × cells, written a block of cells at a time."""
    rng = np.random.default_rng(0)
    stride = GENES // GENES_PER_CELL
    with path.open("wb") as file:
        file.write(
            b"%%%%MatrixMarket matrix coordinate integer general\n%d %d %d\n" % (GENES, cells, cells * GENES_PER_CELL)
        )
        for first in range(0, cells, CELLS_PER_BLOCK):
            cell = np.repeat(np.arange(first, min(first + CELLS_PER_BLOCK, cells)), GENES_PER_CELL)
            gene = np.arange(len(cell)) % GENES_PER_CELL * stride + rng.integers(stride, size=len(cell))
            text = io.BytesIO()
            mmwrite(text, sparse.coo_matrix((rng.geometric(0.4, len(cell)), (gene, cell)), shape=(GENES, cells)))
            file.write(re.sub(rb"\A(%.*\n)+.*\n", b"", text.getvalue()))


def peak_gb() -> float:
    """Unlike getrusage, this does not inherit the peak of the parent process."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def prepare_and_measure(path: Path, one_in: int) -> float:
    """Stream the file, keep one cell in `one_in`, and preprocess those to 100 components."""
    counts = open_mtx(path, GENES)
    obs = pd.DataFrame({"time": 0, "type": "a", "group": np.arange(counts.shape[0]) % one_in})
    prepare(Source(path.name, obs, {"X": counts}), CellSettings(time="time", cell_type="type", keep={"group": ["0"]}))
    return peak_gb()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entries", type=int, default=100_000_000, help="entries in the large file")
    parser.add_argument("--scratch", type=Path, help="where to write the files, which are deleted afterwards")
    arguments = parser.parse_args()
    cells = arguments.entries // GENES_PER_CELL

    print("| Entries in the file | File (GB) | Entries kept | Peak memory (GB) |\n|---|---|---|---|")
    peaks = []
    with tempfile.TemporaryDirectory(dir=arguments.scratch) as folder:
        for file_cells, one_in in ((cells // 10, 1), (cells, 10)):
            path = Path(folder) / "counts.mtx"
            write_matrix(path, file_cells)
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh_process:
                peaks.append(fresh_process.submit(prepare_and_measure, path, one_in).result())
            entries = file_cells * GENES_PER_CELL
            print(f"| {entries:,} | {path.stat().st_size / 1e9:.2f} | {entries // one_in:,} | {peaks[-1]:.2f} |")
    print(f"\nTen times the file takes {peaks[1] / peaks[0]:.2f} times the memory. The limit is {LIMIT_GB:g} GB.")
    return int(peaks[1] >= LIMIT_GB)


if __name__ == "__main__":
    sys.exit(main())
