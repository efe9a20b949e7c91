import numpy as np
import pytest

import clinc


@pytest.fixture(scope="session")
def network():
    """150 cells, c0 to c149, of which 60% excite."""
    rng, size = np.random.default_rng(0), 150
    weights = rng.integers(1, 70, (size, size)) * (rng.random((size, size)) < 0.08)
    sign = np.where(rng.random(size) < 0.6, 1, -1)
    return clinc.Circuit.from_matrix(weights * sign, [f"c{k}" for k in range(size)])
