"""A generated graph with the statistics of FlyWire's release 630, as Shiu et al. (2024) use it."""

import numpy as np
from scipy import sparse

CELLS, MEAN_DEGREE, SENSORY = 127_400, 118.3, 21
_PATHWAY, _INSIDE, _STRENGTH = 520, 0.25, 6.3
FIRST_ID = 720_575_940_600_000_000


def fly_brain(cells: int = CELLS) -> tuple[sparse.csr_array, np.ndarray]:
    """Signed synapse counts as ``[pre, post]``, and a random order of the cells.

    Degrees and counts are log-normal, and 60% of the cells excite. The first cells of the order
    form a pathway with stronger edges among them, so that driving the first 21 at 200 Hz gives
    about 16,000 spikes a second in 400 cells, as the sugar neurons do.
    """
    rng = np.random.default_rng(0)
    degree = rng.lognormal(0, 0.85, cells)
    degree = np.ceil(degree * MEAN_DEGREE / degree.mean()).astype(int)
    appeal = np.cumsum(rng.lognormal(0, 0.7, cells))
    pre = np.repeat(np.arange(cells), degree)
    post = np.searchsorted(appeal, np.sort(rng.random(len(pre))) * appeal[-1])
    rng.shuffle(post)
    count = np.ceil(rng.lognormal(0.03, 1.47, len(pre)))
    inside = (pre < _PATHWAY) & (rng.random(len(pre)) < _INSIDE)
    post[inside] = rng.integers(SENSORY, _PATHWAY, inside.sum())
    count[inside] = np.ceil(count[inside] * _STRENGTH)
    excites = (rng.random(cells) < 0.6) | (np.arange(cells) < SENSORY)
    order = rng.permutation(cells)
    signed = np.where(excites[pre], count, -count).astype(np.int32)
    return sparse.csr_array((signed, (order[pre], order[post])), (cells, cells)), order
