"""The simulator as a source of recordings, standing in for a real rig."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from clinc._base.units import Time
from clinc.circuit import Circuit
from clinc.experiment.devices.devices import Devices, DevicesLike
from clinc.experiment.interventions import Intervention
from clinc.experiment.protocol import checked_seed, plan
from clinc.models import NodeModel
from clinc.recording import Recording


class SimulatedRig:
    """A circuit to experiment on: ``rig(interventions)`` simulates a recording, with fresh noise.

    It is what `identify_adaptively` and `power_analysis` take as `record`.

    Parameters
    ----------
    circuit, model, devices, duration, samples, sample, dt, trials, backend
        As for `simulate`.
    seed : int, optional
        The same seed gives the same series of recordings.
    """

    def __init__(
        self,
        circuit: Circuit,
        model: NodeModel | None = None,
        *,
        devices: DevicesLike = None,
        duration: Time | None = None,
        samples: int | None = None,
        sample: Time | None = None,
        dt: Time | None = None,
        trials: int = 1,
        seed: int | None = None,
        backend: str = "auto",
    ) -> None:
        self._timing: dict[str, Any] = {"duration": duration, "samples": samples, "sample": sample}
        self._timing.update(dt=dt, trials=trials, record_spikes=False, devices=devices)
        self._protocol = plan(circuit, model, (), seed=checked_seed(seed), **self._timing)
        self._seeds, self._backend = np.random.default_rng(self._protocol.seed), backend

    @property
    def devices(self) -> Devices | None:
        """Its opsins and its sensor; None if currents are injected and activity is read exactly."""
        return self._protocol.devices

    def __call__(self, interventions: Intervention | Iterable[Intervention] = ()) -> Recording:
        from clinc.simulation.simulate import simulate  # Brian2 is slow to import

        setup = self._protocol.circuit, self._protocol.model, interventions
        seed = int(self._seeds.integers(2**32))
        return simulate(*setup, seed=seed, backend=self._backend, **self._timing)

    def __repr__(self) -> str:
        protocol = self._protocol
        return (
            f"<SimulatedRig of {protocol.circuit!r}: {protocol.model.kind}, "
            f"{protocol.trials} × {protocol.samples} samples, seed {protocol.seed}>"
        )
