"""One self-contained HTML page, with sortable tables and a task and a metric switch."""

from base64 import b64encode
from collections.abc import Mapping, Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined

from tibench.report.formats.page import TITLE
from tibench.report.tables.document import Details, Section, Table, filled
from tibench.report.tables.wording import METRIC_TITLES


def render_html(sections: Sequence[Section], figures: Mapping[str, bytes]) -> str:
    """`figures` holds the PNG of each image in `sections`, by file name."""
    templates = Environment(
        loader=PackageLoader("tibench.report.formats", ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    details = [block for section in sections for block in section.blocks if isinstance(block, Details)]
    shown = {block.metric for fold in details for block in filled(fold.blocks) if isinstance(block, Table)}
    return templates.get_template("webpage.jinja").render(
        title=TITLE,
        sections=sections,
        tasks=list(dict.fromkeys(section.task for section in sections if section.task)),
        metrics={metric: title for metric, title in METRIC_TITLES.items() if metric in shown},
        figures={file: b64encode(png).decode() for file, png in figures.items()},
        filled=filled,
        kind=lambda block: type(block).__name__,
    )
