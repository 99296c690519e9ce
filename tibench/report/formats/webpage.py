"""Every page in one HTML file, with sortable tables and a page and a metric switch."""

from collections.abc import Mapping, Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined

from tibench.report.figures.gallery import file_stem
from tibench.report.formats.page import TITLE
from tibench.report.tables.document import Details, Section, Table, filled
from tibench.report.tables.wording import METRIC_TITLES
from tibench.results.records import Setting


def render_html(sections: Sequence[Section], figures: Mapping[str, str]) -> str:
    """`figures` holds the address of each image in `sections`, by file name."""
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
        anchors={
            one.page: file_stem(Setting(one.page)) if one.page else "" for one in sections if one.page is not None
        },
        metrics={metric: title for metric, title in METRIC_TITLES.items() if metric in shown},
        figures=figures,
        filled=filled,
        kind=lambda block: type(block).__name__,
    )
