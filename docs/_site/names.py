"""Link each public name in the text of a page, such as `rp.Field` or `solution.plot()`, to its docstring."""

import re

from docutils import nodes
from sphinx import addnodes

import rbfpde as rp

OWNERS = {
    "domain": "Domain",
    "problem": "Problem",
    "solution": "Solution",
    "trajectory": "Trajectory",
    "spectrum": "Spectrum",
}
"""The variable that the manual uses for an instance of each class."""


def target_of(code):
    match = re.fullmatch(r"(?:rp\.)?(?:(\w+)\.)?(\w+)(?:\(.*\))?", code)
    owner, name = match.groups() if match else (None, "")
    if owner in OWNERS and hasattr(getattr(rp, OWNERS[owner]), name):
        return f"rbfpde.{OWNERS[owner]}.{name}"
    if owner is None and name in ("solve", "evolve", "eigen"):
        return f"rbfpde.Problem.{name}"
    if owner in (None, "mechanics") and name in rp.mechanics.__all__:
        return f"rbfpde.mechanics.{name}"
    return f"rbfpde.{name}" if owner is None and name in rp.__all__ and len(name) > 1 else None


def link(app, doctree):
    for literal in list(doctree.findall(nodes.literal)):
        linked = isinstance(literal.parent, nodes.reference | nodes.title | addnodes.pending_xref)
        if not linked and (target := target_of(literal.astext())):
            reference = addnodes.pending_xref("", refdomain="py", reftype="obj", reftarget=target)
            literal.parent.replace(literal, reference)
            reference.append(literal)


def setup(app):
    app.connect("doctree-read", link)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
