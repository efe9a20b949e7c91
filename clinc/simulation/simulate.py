"""One `simulate` for every model and back end."""

from collections.abc import Iterable

from clinc._base.errors import ClincError
from clinc._base.progress import progress_bar
from clinc._base.units import Time
from clinc.circuit import Circuit
from clinc.experiment.devices.devices import DevicesLike
from clinc.experiment.interventions import Intervention
from clinc.experiment.protocol import Protocol, plan
from clinc.models import NodeModel
from clinc.recording import Recording
from clinc.simulation.backends import require_backend, run
from clinc.simulation.checks import check


def simulate(
    circuit: Circuit,
    model: NodeModel | None = None,
    interventions: Intervention | Iterable[Intervention] = (),
    *,
    devices: DevicesLike = None,
    duration: Time | None = None,
    samples: int | None = None,
    sample: Time | None = None,
    dt: Time | None = None,
    trials: int = 1,
    seed: int | None = None,
    backend: str = "auto",
    record_spikes: bool = True,
    record_units: bool = False,
    progress: bool = True,
) -> Recording:
    """Simulate trials of a circuit under interventions.

    Parameters
    ----------
    circuit : Circuit
    model : NodeModel, optional
        `LinearGaussian()` by default; or `LIF`, `Cells`, `Rate`, `Graded`, `Contemporaneous`, or
        your own.
    interventions : OpenLoop, ClosedLoop or Replay, or several
        With `Cells`, also `Activate` and `Silence`.
    devices : Devices, optional
        Opsins, through whose light all currents are given, and a sensor through which all is read.
    duration : time, optional
    samples : int, optional
        The length of a trial, one way or the other. By default 10,000 samples, or as long as a
        trial that is replayed.
    sample : time, optional
        The recording's interval, 1 ms by default, or a sensor's frame. Continuous models are
        sampled at instants; spikes are counted in bins and given as a rate in Hz. Of more
        than 100 `Cells`, the default is one bin a trial.
    dt : time, optional
        The time step, 0.1 ms by default. Delays and all other times are whole numbers of steps.
    trials : int
        They run as one batch, with independent noise.
    seed : int, optional
        The same seed gives the same noise to a trial, node, neuron and step, on any back end and
        under any intervention. By default one is drawn, and kept in the recording.
    backend : {"auto", "numpy", "cython", "cpp"}
        "auto" takes the one expected to finish first.
    record_spikes, record_units : bool
        Keep every spike, and every unit's membrane variable.
    progress : bool
        Show progress on standard error when the run is long.

    Raises
    ------
    UnstableCircuitError
        If activity would grow without bound.
    ClincError
        For other input that cannot be simulated.
    """
    protocol = plan(
        circuit,
        model,
        interventions,
        devices=devices,
        duration=duration,
        samples=samples,
        sample=sample,
        dt=dt,
        trials=trials,
        seed=seed,
        record_spikes=record_spikes,
        record_units=record_units,
    )
    return _check_and_run(protocol, backend, progress)


def rerun(recording: Recording, *, backend: str = "auto", progress: bool = True) -> Recording:
    """Simulate a recording again, in full, from the protocol and seed stored in it."""
    if recording._protocol is None:
        raise ClincError("This recording has no protocol: it was measured, or saved as CSV.")
    return _check_and_run(recording._protocol, backend, progress)


def _check_and_run(protocol: Protocol, backend: str, progress: bool) -> Recording:
    require_backend(backend)
    check(protocol)
    with progress_bar("Simulating", progress) as report:
        return run(protocol, backend, report)
