"""`tibench new task`"""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import TYPE_CHECKING

from tibench.errors import InputError

if TYPE_CHECKING:
    from tibench.data.scaffold.propose import Proposal


def new_task(
    datafile: Path,
    /,
    *,
    out: Path | None = None,
    time: str | None = None,
    cell_type: str | None = None,
    sample: str | None = None,
) -> None:
    """Inspect a file of cells and write a commented task file for it.

    Args:
        datafile: An .h5ad, .csv or .tsv file with one row per cell.
        out: The task file to write, which must not exist. By default it is named after the data, in this folder.
        time: The column of times. By default it is guessed.
        cell_type: The column of cell types. By default it is guessed.
        sample: The column of embryos or replicates. By default it is guessed.
    """
    from tibench.data.load import read_source
    from tibench.data.scaffold.propose import propose
    from tibench.data.scaffold.template import task_file_text

    out = out or Path(f"{Path(datafile.name.removesuffix('.gz')).stem}.toml")
    if out.suffix != ".toml":
        raise InputError(f"--out names a task file, which ends in .toml; found {out}.")
    if out.exists():
        raise InputError(f"{out} already exists. Remove it, or choose another name with --out FILE.toml.")
    proposal = propose(read_source(datafile), {"time": time, "cell_type": cell_type, "sample": sample})

    data, folder = datafile.absolute(), out.absolute().parent
    data_path = data.relative_to(folder) if data.is_relative_to(folder) else data
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with out.open("x", encoding="utf-8") as file:
            file.write(task_file_text(proposal, out.stem, data_path.as_posix()))
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}. Choose another place with --out.") from None
    _show(proposal)
    print(f"\nWrote {out}. Check the columns, add a lineage for the methods that need one, and run:")
    print(f"  tibench run --task {shlex.quote(str(out))} --method all")


def _show(proposal: Proposal) -> None:
    from tibench.names import label, listing

    settings = proposal.settings
    features = listing(settings.features) if isinstance(settings.features, list) else settings.features
    chosen = {
        "time": settings.time,
        "cell_type": settings.cell_type,
        "sample": settings.sample or "none",
        "features": features or "principal components of the genes",
    }
    for role, value in chosen.items():
        others = proposal.others[role]
        print(f"{role:<10} {value}" + (f"  (or: {listing(others)})" if others else ""))
    counts = proposal.counts.rename(columns=label).rename_axis(index=None, columns="Cells at time")
    counts.loc["(all types)"] = counts.sum()
    print("", counts.to_string(), "", *proposal.notes, sep="\n")
