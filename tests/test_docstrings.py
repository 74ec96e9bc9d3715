"""Every public callable documents its parameters, and the examples in the docstrings run."""

import doctest
import inspect
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy

import rbfpde as rp

PUBLIC = {name: getattr(rp, name) for name in rp.__all__ if name not in "xyzt"}
PUBLIC |= {name: getattr(rp.mechanics, name) for name in ("strain", "stress", "von_mises")}
MADE_BY_THE_PACKAGE = (rp.Solution, rp.Trajectory, rp.Spectrum, rp.Goal, rp.Interpolant)


def with_methods(item):
    """Those of a private base class count too, since no other public name shows them."""
    bases = [base for base in getattr(item, "__mro__", ())[1:] if base.__name__ == "NeighborhoodEstimator"]
    members = [pair for owner in (item, *bases) if inspect.isclass(owner) for pair in vars(owner).items()]
    return [
        item,
        *(m for name, m in members if inspect.isfunction(m) and (name[0] != "_" or name == "__call__")),
    ]


def parameters_of(item):
    try:
        parameters = inspect.signature(item).parameters.values()
    except ValueError:  # an exception without a constructor of its own
        return set()
    return {p.name for p in parameters if p.name != "self" and p.kind is not p.VAR_POSITIONAL}


@pytest.mark.parametrize("name", PUBLIC)
def test_every_parameter_is_described(name):
    for item in with_methods(PUBLIC[name]):
        if item.__module__.startswith("rbfpde") and item not in MADE_BY_THE_PACKAGE:
            source = rp.NeighborhoodRegressor if item is rp.NeighborhoodClassifier else item
            section = (
                (inspect.getdoc(source) or "").partition("Parameters\n----------\n")[2].partition("\n\n")[0]
            )
            heads = " ".join(line.partition(":")[0] for line in section.splitlines() if line[0] != " ")
            assert parameters_of(item) <= set(re.findall(r"\w+", heads)), item.__qualname__


@pytest.mark.parametrize(
    "name", [n for n, item in PUBLIC.items() if any(">>>" in (m.__doc__ or "") for m in with_methods(item))]
)
def test_the_examples_give_what_they_show(name, can_draw, tmp_path, monkeypatch):
    """A method's example goes on from that of its class."""
    monkeypatch.chdir(tmp_path)
    text = "\n\n".join(inspect.getdoc(item) or "" for item in with_methods(PUBLIC[name]))
    examples = doctest.DocTestParser().get_doctest(text, {"rp": rp, "np": np, "sympy": sympy}, name, None, 0)
    if not can_draw:
        examples.examples = [example for example in examples.examples if ".show(" not in example.source]
    failed, tried = doctest.DocTestRunner(verbose=False).run(examples)
    plt.close("all")
    assert tried and not failed
