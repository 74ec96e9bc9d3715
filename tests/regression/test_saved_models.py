import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rbfpde as rp
from rbfpde.io.archive import read_archive, write_archive

FIXTURES = Path(__file__).parents[1] / "fixtures"
X = pd.DataFrame(np.random.default_rng(0).random((60, 2)), columns=["a", "$b"])


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (rp.NeighborhoodRegressor(output_layer="blend"), X["a"] ** 2),
        (rp.NeighborhoodRegressor(rp.Kernel(1 / (1 + rp.x**2), shape=2), 9, n_layers=2), X**2),
        (rp.NeighborhoodRegressor("erf", neighborhoods=X.to_numpy()[:5].tolist(), n_estimators=2), X["a"]),
        (rp.NeighborhoodClassifier("tanh"), np.where(X["a"] > 0.5, "yes", "n\u00e9")),
        (rp.NeighborhoodClassifier("tanh", random_state=np.random.RandomState(0)), X["a"] > 0.5),
        (rp.NeighborhoodClassifier(shape=1), (3 * X["a"]).astype(int)),
    ],
)
def test_a_saved_or_pickled_estimator_is_the_same(tmp_path, model, y):
    model.fit(X, y).save(tmp_path / "model.rbf")
    for copy in (rp.load(tmp_path / "model.rbf"), pickle.loads(pickle.dumps(model))):
        assert type(copy) is type(model)
        assert (copy.kernel, copy.n_neurons_, copy.shape_) == (model.kernel, model.n_neurons_, model.shape_)
        assert list(copy.feature_names_in_) == ["a", "$b"]
        assert copy.predict(X).dtype == model.predict(X).dtype
        output = "predict_proba" if hasattr(model, "predict_proba") else "predict"
        np.testing.assert_allclose(getattr(copy, output)(X), getattr(model, output)(X), atol=1e-10)
        assert copy.fit(X, y).score(X, y) > 0.9


def test_files_of_format_1_still_open():
    """They hold fits on [0, 1] to sin(3x), and to whether x > 0.5."""
    x = np.linspace(0.1, 0.9, 8)[:, None]
    np.testing.assert_allclose(
        rp.load(FIXTURES / "interpolant_v1.rbf")(x, 1), 3 * np.cos(3 * x[:, 0]), atol=1e-6
    )
    np.testing.assert_allclose(
        rp.load(FIXTURES / "regressor_v1.rbf").predict(x), np.sin(3 * x[:, 0]), atol=1e-4
    )
    assert list(rp.load(FIXTURES / "classifier_v1.rbf").predict(x)) == ["low"] * 4 + ["high"] * 4


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("interpolant", lambda record: record.pop("blend")),
        ("interpolant", lambda record: record.update(value_shape=[3])),
        ("interpolant", lambda record: record["blend"]["groups"][0].update(radius=-1)),
        ("interpolant", lambda record: record["blend"]["groups"][0]["kernel"].update(name="os.system")),
        ("regressor", lambda record: record["model"].update(span=np.array([np.nan]))),
        (
            "regressor",
            lambda record: record["model"]["parts"][0]["network"]["layers"][0].update(starts=[0, 999]),
        ),
        ("classifier", lambda record: record.update(classes=["only"])),
        ("classifier", lambda record: record["parameters"].update(unknown=1)),
    ],
)
def test_a_malformed_record_names_the_file(tmp_path, name, damage):
    kind, record = read_archive(FIXTURES / f"{name}_v1.rbf")
    damage(record)
    write_archive(tmp_path / "bad.rbf", kind, record)
    with pytest.raises(ValueError, match=rf"bad\.rbf: its {name} is malformed"):
        rp.load(tmp_path / "bad.rbf")


def test_an_unknown_kind_asks_for_an_upgrade(tmp_path):
    write_archive(tmp_path / "new.rbf", "novelty", {})
    with pytest.raises(ValueError, match=r"new\.rbf.*Upgrade"):
        rp.load(tmp_path / "new.rbf")
