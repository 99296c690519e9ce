"""Sphinx turns the docstrings that api.rst names into docs/api.md. Run `make docs`."""

from sphinx.addnodes import pending_xref

project = "tibench"
root_doc = "api"
extensions = ["sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_markdown_builder"]
default_role = "literal"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
smartquotes = False


def bold_rubrics(app, what, name, documented, options, lines):
    """In Markdown a rubric would become a heading, as large as that of the function which it belongs to."""
    lines[:] = [f"**{line.split('::')[1].strip()}**" if line.startswith(".. rubric::") else line for line in lines]


def without_links(app, doctree):
    """Sphinx's anchors do not exist in Markdown, so a name that would link to one stays plain."""
    for reference in list(doctree.findall(pending_xref)):
        reference.replace_self(reference.children)


def setup(app):
    app.connect("doctree-read", without_links)
    app.connect("autodoc-process-docstring", bold_rubrics, priority=900)
