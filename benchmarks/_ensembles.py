"""How many trials of ensembles it takes to map 100 cells: advised ones against random ones."""

from dataclasses import replace

import _rigs
import numpy as np
import pandas as pd

import clinc

CELLS, ENSEMBLE, FIRST, GROWTH, MOST = 100, 10, 300, 0.3, 3000
_RIG = _rigs.Rig(cells=CELLS, order="random", hold=0.1, period=0.2, sample=0.02, amplitude=1.7)
_NODES = [f"c{k}" for k in range(CELLS)]


def trials_needed(seed: int, f1: float = 0.9) -> tuple[float, float]:
    """For random and for advised ensembles, which begin with the same random trials."""
    random = np.random.default_rng(seed)
    weights = _rigs._stable_weights(CELLS, random)
    post, pre = np.nonzero(weights)
    tissue = _rigs.Tissue(
        post,
        pre,
        weights[post, pre],
        delay=random.integers(1, 4, len(post), endpoint=True),
        kept=np.exp(-_rigs.DT / random.uniform(*_RIG.taus, CELLS)),
        hidden=random.normal(0, 0.5, (CELLS, 2)),
        fades=np.zeros(CELLS),
        gain=np.ones(CELLS),
    )

    def drawn(trials: int) -> list:
        return [random.choice(CELLS, ENSEMBLE, replace=False) for _ in range(trials)]

    def mapped(ensembles: list) -> tuple[clinc.Wiring, float]:
        """The same seed gives the earlier trials the same noise, so the recording only grows."""
        starts = np.repeat(np.arange(1, len(ensembles) + 1) * _RIG.period, ENSEMBLE)
        events = pd.DataFrame({"start": starts, "node": np.ravel(ensembles)})
        events = events.assign(duration=_RIG.hold, amplitude=_RIG.amplitude)
        rig, noise = replace(_RIG, duration=starts[-1] + 0.4), np.random.default_rng([seed, 1])
        frames = np.zeros((round(rig.duration / rig.sample), CELLS))
        _rigs._run(frames, 10, True, tissue, *_rigs._changes(events), 0.0, 0.0, noise)
        recording = clinc.Recording.from_array(frames, _NODES, sample=f"{rig.sample}s")
        wiring = clinc.infer(
            recording.with_events(events.assign(node=np.take(_NODES, events.node)))
        )
        found = wiring.matrix("present").to_numpy(float, na_value=0) > 0
        return wiring, 2 * np.sum(found & (weights != 0)) / (found.sum() + len(post))

    first = drawn(FIRST)
    start, needed = mapped(first), []
    for advised in (False, True):
        ensembles, (wiring, score), earlier = list(first), start, (0, 0.0)
        while score < f1 and len(ensembles) < MOST:
            earlier, more = (len(ensembles), score), round(GROWTH * len(ensembles))
            if advised:
                plan = clinc.advise(wiring, ensemble=ENSEMBLE, trials=more)
                ensembles += [[_NODES.index(cell) for cell in cells] for cells in plan["cells"]]
            else:
                ensembles += drawn(more)
            wiring, score = mapped(ensembles)
        needed.append(float(np.interp(f1, [earlier[1], score], [earlier[0], len(ensembles)])))
    return needed[0], needed[1]
