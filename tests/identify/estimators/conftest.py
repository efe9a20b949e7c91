"""Data from plain loops and matrix algebra, which share no code with the simulator."""

import numpy as np
import pytest

from clinc import ClosedLoop, OpenLoop, Recording


class Bench:
    """A <-> B -| C, with a hidden input common to A and C. Weights are [post, pre]."""

    nodes = ("A", "B", "C")
    weights = np.array([[0, 0.4, 0], [0.6, 0, 0], [0, -0.5, 0]])
    hidden = np.array([1.0, 0, 1.0])

    def __init__(self):
        self.rng = np.random.default_rng(7)

    def samples(self, held="", driven="", gamma=1.0, size=4000, bare=False):
        share = gamma * np.isin(self.nodes, list(held))
        target = self.rng.normal(size=(size, 3))
        current = 1.5 * self.rng.normal(size=(size, 3)) * np.isin(self.nodes, list(driven))
        noise = self.rng.normal(size=(size, 3)) + self.rng.normal(size=(size, 1)) * self.hidden
        inputs = share * target + (1 - share) * (noise + current)
        activity = np.linalg.solve(np.eye(3) - (1 - share)[:, None] * self.weights, inputs.T).T
        signals = {"stimulus": current} if driven else {}
        signals |= {"target": np.where(share > 0, target, np.nan)} if held else {}
        recording = Recording.from_array(activity, self.nodes, **({} if bare else signals))
        loops = [ClosedLoop(node, effectiveness=gamma) for node in held]
        return recording.under(*loops, *map(OpenLoop, driven))

    def series(self, held="", driven="", kp=4, trials=40, steps=1000, delay=4, hidden=1.0):
        """Steps of 1 ms with τ = 10 ms; `held` nodes are under proportional control."""
        shape, leak = (steps, trials, 3), 0.1
        signal = 1.5 * np.repeat(self.rng.normal(size=(steps // 40, trials, 3)), 40, axis=0)
        noise = self.rng.normal(size=shape)
        noise += hidden * self.rng.normal(size=(steps, trials, 1)) * self.hidden
        gain, plain = kp * np.isin(self.nodes, list(held)), np.isin(self.nodes, list(driven))
        x, current = np.zeros((2, *shape))
        for t in range(steps):
            if t:
                drive = x[max(t - 1 - delay, 0)] @ self.weights.T + current[t - 1]
                x[t] = x[t - 1] + leak * (drive - x[t - 1]) + np.sqrt(2 * leak) * noise[t]
            current[t] = gain * (signal[t] - x[t]) + plain * signal[t]
        signals = {"stimulus": current.swapaxes(0, 1)} if held or driven else {}
        signals |= {"target": np.where(gain > 0, signal, np.nan).swapaxes(0, 1)} if held else {}
        recording = Recording.from_array(x.swapaxes(0, 1), self.nodes, sample="1ms", **signals)
        return recording.under(*map(ClosedLoop, held), *map(OpenLoop, driven))

    def check(self, wiring, widest=0.15):
        """The right edges, and weights within 3.5 standard errors, which are small."""
        order, off = list(self.nodes), ~np.eye(3, dtype=bool)
        weight, high, present = (
            wiring.matrix(column).loc[order, order].to_numpy()[off]
            for column in ("weight", "high", "present")
        )
        assert present.tolist() == (self.weights[off] != 0).tolist()
        assert np.all(np.abs(weight - self.weights[off]) < 3.5 / 1.96 * (high - weight))
        assert np.max(high - weight) < widest


@pytest.fixture
def bench():
    return Bench()
