"""Small simulated sources in the atlases' own layouts, and the built-in task files pointed at a local server."""

import csv
import gzip
import io
import re
import tarfile
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.io import mmwrite

TASKS = Path(__file__).parents[2] / "tasks"
GENES = 110
ARCH_ROOTS = ["cranial muscle (progenitor)", "head mesenchyme (maybe ventral, hand2+)"]
#: Two chains of touching types, and one type far from both.
ARCH_CHAINS = [[ARCH_ROOTS[0], "cranial muscle (mid)"], [ARCH_ROOTS[1], "chondrocranium"], ["isolated"]]


def redirected(name, url, folder, setting=""):
    """A built-in task file in which only the server differs, and any `setting` under [data]."""
    path = folder / f"{name}.toml"
    text = re.sub(r"https?://[^/]+", url, (TASKS / path.name).read_text())
    path.write_text(text.replace("[data]\n", f"[data]\n{setting}\n"))
    return path


def counts_file(groups, position):
    """Matrix Market text of genes × cells. Each group's profile drifts as position goes from 0 to 1."""
    rng = np.random.default_rng(0)
    codes, names = pd.factorize(np.asarray(groups), use_na_sentinel=False)
    start, end = rng.gamma(0.5, 6, (2, len(names), GENES))[:, codes]
    counts = rng.poisson(start + np.asarray(position)[:, None] * (end - start))
    mmwrite(text := io.BytesIO(), sparse.coo_matrix(counts.T))
    return text.getvalue()


def mouse_rows(data_dir, step):
    """Every `step`th real row of the metadata, then one of each kind that the task must drop."""
    meta = pd.read_csv(data_dir / "mouse_blood_umap" / "haem_meta.csv", index_col=0)
    good = meta[(meta["stage"] == "E7.0") & (meta["celltype"] == "Blood progenitors 1")].iloc[:1]
    return pd.concat(
        [meta.iloc[::step], good.assign(doublet=True), good.assign(stripped=True), good.assign(celltype=None)]
    )


def mouse_archive(meta):
    as_r_writes = meta.to_csv(na_rep="NA").replace(",True,", ",TRUE,").replace(",False,", ",FALSE,")
    files = {
        "atlas/raw_counts.mtx": counts_file(meta["celltype"], np.zeros(len(meta))),
        "atlas/genes.tsv": "".join(f"ENSMUSG{i:011d}\tGene{i // 2}\n" for i in range(GENES)).encode(),
        "atlas/meta.csv": as_r_writes.encode(),
    }
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz", compresslevel=1) as tar:
        for name, content in files.items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            tar.addfile(info, io.BytesIO(content))
    return buffer.getvalue()


def zebrafish_rows():
    """Per time: 2 cells of each CNS type, 10 of each arch type, and as many again of a perturbed embryo."""
    edges = tomllib.loads((TASKS / "zebrafish_cns.toml").read_text())["lineage"]["edges"]
    nervous = [*sorted({name for edge in edges for name in edge}), "radial glia"]
    cells = [("Central Nervous System", name, name, 0.0) for name in nervous for _ in range(2)]
    cells += [("Muscle", "motor neuron", "muscle", 0.0)] * 2
    for chain in ARCH_CHAINS:
        along = [(i + step / 9) / len(chain) for i in range(len(chain)) for step in range(10)]
        cells += [("Pharyngeal Arch", chain[i // 10], chain[0], position) for i, position in enumerate(along)]
    rows = [
        (target, time, f"{target}.{time}.{i % 2}", *cell)
        for time in (18, 24, 36, 48, 72)
        for target in ("ctrl-inj", "tbx16")
        for i, cell in enumerate(cells)
    ]
    return pd.DataFrame(
        rows, columns=["gene_target", "timepoint", "embryo", "tissue", "cell_type_broad", "group", "position"]
    )


def zebrafish_files(suffix):
    meta = zebrafish_rows()
    genes = pd.DataFrame({"id": [f"ENSDARG{i:011d}" for i in range(GENES)], "gene_short_name": "si:ch211"})
    files = {
        "raw_counts.mtx": counts_file(meta.pop("group"), meta.pop("position")),
        "cell_metadata.csv": meta.to_csv(quoting=csv.QUOTE_NONNUMERIC).encode(),
        "gene_metadata.csv": genes.to_csv(quoting=csv.QUOTE_NONNUMERIC).encode(),
    }
    return {
        f"zscape_perturb_full_{name}{suffix}": gzip.compress(body, 1) if suffix else body
        for name, body in files.items()
    }
