import numpy as np
import pytest

import rbfpde as rp


@pytest.fixture
def read_as(tmp_path):
    """Reads text or bytes as the file of a given name."""

    def read(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return rp.read_domain(tmp_path / name)

    return read


@pytest.fixture
def cuts_are_refused(read_as):
    """Checks that a file cut anywhere before its last ``spare`` bytes gives an error with its name."""

    def check(name, content, spare):
        for end in np.unique(np.linspace(0, len(content) - spare - 1, 50).astype(int)):
            with pytest.raises(rp.GeometryError, match=name):
                read_as(name, content[:end])

    return check
