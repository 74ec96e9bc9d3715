"""The examples can be found, and the data that they hold are what they say."""

import re
from pathlib import Path

import numpy as np
import pytest

import bootstrap
from problems.flow import vortex_shedding
from problems.heat import fitted_fin
from problems.known.fin import fin_temperature

ROOT = Path(__file__).parents[2]
EXAMPLES = [path for subject in bootstrap.SUBJECTS for path in bootstrap.examples(subject)]


def test_bootstrap_finds_each_example_by_both_of_its_names(monkeypatch):
    commands = []
    monkeypatch.setattr(bootstrap, "install", lambda extra: None)
    monkeypatch.setattr(bootstrap, "run", lambda *command, **variables: commands.append(command[1:]))
    for path in EXAMPLES:
        bootstrap.main(path.stem)
        bootstrap.main(f"{path.parent.name}/{path.stem}")
        assert commands[-2:] == [(str(path),)] * 2
    bootstrap.main("benchmarks/compare", "--help")
    assert commands[-1] == ("-m", "problems.benchmarks.compare", "--help")
    with pytest.raises(SystemExit, match=r"flow +backward_step, cavity"):
        bootstrap.main("no_such_problem")


def test_the_gallery_lists_each_example_under_its_title():
    page = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    listed = {ROOT / path: title for title, path in re.findall(r"\[(.*)\]\(\.\./(problems/.*\.py)\)", page)}
    assert {path for path in EXAMPLES if path.parent.name != "regression"} <= {p.resolve() for p in listed}
    for path, title in listed.items():
        assert path.read_text(encoding="utf-8").splitlines()[1:3] == [title, "=" * len(title)]


def test_the_fins_readings_are_its_series_with_noise():
    fin = fitted_fin
    exact = fin_temperature(fin.SENSORS, 15, 120, fin.LENGTH, fin.HEIGHT, fin.FLUX, fin.AIR)
    np.testing.assert_allclose(fin.MEASURED, exact + np.random.default_rng(0).normal(0, 0.05, 8), atol=0.005)


@pytest.mark.slow
def test_the_drag_peaks_at_its_published_value_before_vortices_are_shed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert vortex_shedding.main(end=4)["drag"] == pytest.approx(2.9509, rel=1e-2)
    assert all((tmp_path / f"output/vortex_shedding.{kind}").exists() for kind in ("pvd", "gif", "png"))
