import ctypes.util
import json
import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# Hypothesis also draws constants from whatever local modules are loaded, which would undo the seeding.
if hasattr(providers, "is_local_module_file"):
    providers.is_local_module_file = lambda path: False


def outside_folder(variable):
    """A folder of other projects' files, which are not kept in this one. Without it the test is skipped."""
    if not os.environ.get(variable):
        pytest.skip(f"no folder of outside files: set {variable} to one")
    folder = Path(os.environ[variable]).resolve()
    if not folder.is_dir():
        pytest.fail(f"{variable} names {folder}, which is not a folder")
    return folder


@pytest.fixture(scope="session")
def real_geometry():
    """The folder of real geometry and mesh files."""
    return outside_folder("RBFPDE_GEOMETRY")


@pytest.fixture(scope="session")
def real_parts():
    """The folder of real engineering parts."""
    return outside_folder("RBFPDE_PARTS")


@pytest.fixture(scope="session")
def can_draw():
    """Whether PyVista can draw off screen. VTK ends the process if it finds nothing to draw with."""
    return bool(os.environ.get("RBFPDE_REQUIRE_VIEW") or ctypes.util.find_library("OSMesa"))


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """The name of a Jupyter kernel that is this very Python with this checkout, whichever others exist."""
    (folder := tmp_path / "kernels" / "own").mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (folder / "kernel.json").write_text(json.dumps({"argv": command, "language": "python"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).resolve().parents[1]))
    return folder.name
