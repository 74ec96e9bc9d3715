"""Runs in the kernel of each page and notebook before its first cell, in a scratch folder."""


def prepare():
    import functools
    import os
    import shutil
    import warnings
    from pathlib import Path

    from IPython import get_ipython
    from matplotlib.axes import Axes
    from matplotlib.legend import Legend
    from matplotlib.text import Text

    import rbfpde as rp

    shutil.copy(Path(os.environ["PYTHONSTARTUP"]).parents[1] / "notebooks" / "bracket.step", ".")
    warnings.simplefilter("error", rp.AccuracyWarning)
    # A page keeps every state of a progress bar that was sent to it.
    for name in ("solve", "evolve", "eigen"):
        setattr(rp.Problem, name, functools.partialmethod(getattr(rp.Problem, name), progress=False))
    get_ipython().run_line_magic("matplotlib", "inline")
    # A plot shows as its picture, without a line such as <Axes: xlabel='x'> above it.
    formatter = get_ipython().display_formatter.ipython_display_formatter
    for kind in (Axes, Legend, Text):
        formatter.for_type(kind, lambda artist: None)


prepare()
del prepare
