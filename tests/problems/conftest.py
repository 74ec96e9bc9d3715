import importlib
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

PROBLEMS = Path(__file__).parents[2] / "problems"


@pytest.fixture
def script(tmp_path, monkeypatch):
    """Run a script of problems/ in a scratch folder, see that it wrote its files, and return its answer."""

    def run(name, *arguments):
        monkeypatch.chdir(tmp_path)
        (path,) = (own for own in PROBLEMS.glob(f"*/{name}.py") if own.parent.name != "known")
        answer = importlib.import_module(f"problems.{path.parent.name}.{name}").main(*arguments)
        plt.close("all")
        assert all((tmp_path / "output" / f"{name}.{kind}").stat().st_size > 1000 for kind in ("vtu", "png"))
        return answer

    return run
