"""Recordings of three nodes for the posterior, from the rigs that share no code with clinc."""

from dataclasses import dataclass, replace

import _rigs
import numpy as np

import clinc

NODES = ["c0", "c1", "c2"]
CIRCUITS = clinc.all_circuits(NODES)
EDGES = {name: graph.subcircuit(NODES).weights.toarray() != 0 for name, graph in CIRCUITS.items()}
_FAST = _rigs.Rig(cells=3, duration=20, amplitude=2)
_CALCIUM = replace(_rigs.RIGS["calcium, held noise"], cells=3, amplitude=2)


@dataclass(frozen=True)
class Case:
    """A rig, the size of its hidden inputs, the `sites` stimulated, and what is `listed`."""

    rig: _rigs.Rig = _FAST
    hidden: float = 0.0
    sites: int = 3
    listed: str = "all"  # or the circuits "one edge away", or all that "lack an edge"


CASES = {
    "All assumptions hold; one site": Case(sites=1),
    "All assumptions hold; every site": Case(),
    "Hidden input; one site": Case(hidden=0.7, sites=1),
    "Hidden input; every site": Case(hidden=0.7),
    "An artefact of 10%": Case(replace(_FAST, artefact=0.1)),
    "20% spill": Case(replace(_FAST, spill=0.2)),
    "Calcium with unequal decays and gains, and hidden input": Case(_CALCIUM, hidden=0.7),
    "Not listed: rivals one edge away; one site": Case(sites=1, listed="one edge away"),
    "Not listed: all lack a true edge; one site": Case(sites=1, listed="lack an edge"),
}


def signed_weights(edges: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Stable weights of size 0.3 to 0.6 and either sign."""
    while True:
        weights = (
            edges * random.uniform(0.3, 0.6, edges.shape) * random.choice([-1, 1], edges.shape)
        )
        if np.abs(np.linalg.eigvals(weights)).max() < 0.8:
            return weights


def study(case: Case, seed: int) -> tuple[str, dict[str, clinc.Circuit], list[clinc.Recording]]:
    """The truth, the hypotheses, and a passive recording with one for each site."""
    random, rig = np.random.default_rng(seed), case.rig
    truth = str(
        random.choice([name for name in EDGES if EDGES[name].any() or case.listed == "all"])
    )
    weights = signed_weights(EDGES[truth], random)
    post, pre = np.nonzero(weights)
    decays = random.uniform(*rig.decays, 3) if rig.decays else np.full(3, 1e-9)
    tissue = _rigs.Tissue(
        post,
        pre,
        weights[post, pre],
        delay=random.integers(1, 4, len(post), endpoint=True),
        kept=np.exp(-_rigs.DT / random.uniform(*rig.taus, 3)),
        hidden=case.hidden * random.normal(size=(3, 2)),
        fades=np.exp(-_rigs.DT / decays),
        gain=rig.gains[0] * (rig.gains[1] / rig.gains[0]) ** random.random(3),
    )
    dark = _rigs._recorded(
        rig, tissue, _rigs._held_noise(replace(rig, amplitude=0), 0, random), random
    )
    recordings = [clinc.Recording.from_array(dark.activity.values, NODES, sample=dark.sample)]
    for site in random.permutation(3)[: case.sites]:
        recordings.append(
            _rigs._recorded(rig, tissue, _rigs._held_noise(rig, site, random), random)
        )

    names = list(EDGES)
    if case.listed == "one edge away":
        names = [name for name in names if np.sum(EDGES[name] != EDGES[truth]) == 1]
    if case.listed == "lack an edge":
        k = random.integers(len(post))
        names = [name for name in names if not EDGES[name][post[k], pre[k]]]
    return truth, {name: CIRCUITS[name] for name in names}, recordings
