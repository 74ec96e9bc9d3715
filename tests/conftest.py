import os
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


@pytest.fixture(scope="session")
def real_geometry():
    """The folder of real geometry files, which are other projects' and so are not kept in this one."""
    default = Path(__file__).resolve().parents[2] / "shared" / "geometry"
    folder = Path(os.environ.get("RBFPDE_GEOMETRY", default))
    if not folder.is_dir():
        pytest.skip("no folder of real geometry files: set RBFPDE_GEOMETRY to one")
    return folder
