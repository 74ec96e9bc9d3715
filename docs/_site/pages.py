"""Make pages of the site from plain Markdown, so that the files themselves need no directives."""

import posixpath
import re
from pathlib import Path

import yaml

CONTENTS = Path(__file__).with_name("contents.yml")
NOTEBOOK = "---\nfile_format: mystnb\nkernelspec:\n  name: python3\nlanguage_info:\n  name: python\n---\n"


def run_the_code(text):
    """MyST-NB runs each Python block as a cell, and shows its output."""
    cells, count = re.subn(r"^```python$", "```{code-cell} python", text, flags=re.MULTILINE)
    return NOTEBOOK + cells if count else text


def link_to_the_gallery(text, page):
    """A link to a script leads to its page in the gallery, which shows its output too."""
    examples = posixpath.relpath("examples", posixpath.dirname(page) or ".")
    text = re.sub(r"\]\((?:\.\./)+problems/([\w/]+)\.py\)", rf"]({examples}/\1.rst)", text)
    return re.sub(r"\]\((?:\.\./)*gallery\.md\)", f"]({examples}/index.rst)", text)


def sidebar():
    sections = yaml.safe_load(CONTENTS.read_text(encoding="utf-8"))
    return "".join(
        "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```", ""])
        for caption, pages in sections.items()
    )


def convert(app, page, source):
    suffix = Path(app.env.doc2path(page)).suffix
    if suffix in (".md", ".ipynb"):
        source[0] = link_to_the_gallery(source[0], page)
    if suffix == ".md":
        source[0] = run_the_code(source[0])
    if page == app.config.root_doc:
        app.env.note_dependency(str(CONTENTS))
        source[0] += sidebar()


def setup(app):
    app.set_html_assets_policy("always")  # A page may have its only formulas in the output of a cell.
    app.connect("source-read", convert)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
