"""The commented task file that `tibench new task` writes."""

import json
import textwrap

from tibench.data.scaffold.propose import Proposal
from tibench.names import listing

WIDTH = 110


def task_file_text(proposal: Proposal, name: str, data_path: str) -> str:
    """TOML that runs as it is, with the likeliest changes as comments."""
    settings, counts = proposal.settings, proposal.counts
    times = [int(time) if time.is_integer() else time for time in counts.columns]
    # Types that appear early come first, since they are the likely roots of the lineage.
    types = list((counts @ counts.columns / counts.sum(axis=1)).sort_values(kind="stable").index)

    def setting(key: str, otherwise: str = "") -> str:
        value, others = getattr(settings, key), proposal.others[key]
        line = otherwise if value is None else f"{key} = {_toml(value)}"
        return line + (f"  # or: {listing(others)}" if others else "")

    features = (
        "# With no features, the genes are normalised and reduced to 100 principal components.\n"
        '# values = "log"  # counts, log or scaled; by default this is recognised from the values\n'
        '# features = "X_pca"  # a ready embedding, or a list of columns'
    )
    drop = "".join(
        f"drop = {{ {_toml(column)} = {_toml(labels)} }}  # these times have no number\n"
        for column, labels in settings.drop.items()
    )
    return f"""\
name = {_toml(name)}

[data]
path = {_toml(data_path)}  # absolute, or relative to this file
{setting("time")}
{setting("cell_type")}
{setting("sample", '# sample = "embryo"  # without it, validation is a random fifth of the first held-out time')}
{setting("features", features)}
{drop}# keep_types = "lineage"  # or a list; by default every type stays

[split]
{_comment(f"The times are {', '.join(map(str, times))}.")}
train_pairs = [[{times[0]}, {times[-1]}]]
# held_out = {times[1:-1]}  # by default, every time strictly inside a pair
# validation_sample = "name"  # by default, the first sample at the first held-out time

{_comment("Methods that need a lineage are skipped until you uncomment [lineage] and one of the lines below it.")}
{_comment(f"The types, earliest first, are {', '.join(map(_toml, types))}.")}
# [lineage]
# edges = [["parent", "child"], ["parent", "other child", 0.5]]  # a third item is a confidence from 0 to 1
# file = "lineage.csv"  # rows of parent,child; or a Newick file
# paga = {{ roots = {_toml(types[:1])}, threshold = 0.2 }}  # derived from the data, held-out cells included
"""


def _toml(value: object) -> str:
    """Text and lists are written alike in JSON and TOML."""
    return json.dumps(value, ensure_ascii=False)


def _comment(text: str) -> str:
    return textwrap.fill(text, WIDTH, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False)
