"""One `simulate` for every model and back end."""

from collections.abc import Iterable

from clinc.circuit import Circuit
from clinc.errors import ClincError, note, suggestion
from clinc.interventions import Intervention
from clinc.models import Contemporaneous, NodeModel
from clinc.progress import progress_bar
from clinc.protocol import Protocol, plan, runs_python
from clinc.recording import Recording
from clinc.simulation.checks import check, copies, unit_count
from clinc.simulation.compiler import NO_COMPILER, CompilationError, find_compiler
from clinc.simulation.contemporaneous import draw_samples
from clinc.simulation.results import to_recording, total_steps
from clinc.units import Time

BACKENDS = ("auto", "numpy", "cython", "cpp")

# Rough costs in seconds, from benchmarks/backends.py. Only their ratios matter.
_NUMPY_PER_STEP, _NUMPY_PER_UNIT_STEP = 1.2e-4, 4e-8
_CPP_BUILD, _CYTHON_BUILD = 2.0, 60.0


def simulate(
    circuit: Circuit,
    model: NodeModel | None = None,
    interventions: Intervention | Iterable[Intervention] = (),
    *,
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
        `LinearGaussian()` by default; or `LIF`, `Contemporaneous`, or your own.
    interventions : OpenLoop, ClosedLoop or Replay, or several
    duration : time, optional
    samples : int, optional
        The length of a trial, one way or the other. By default 10,000 samples, or as long as a
        trial that is replayed.
    sample : time, optional
        The recording's interval, 1 ms by default. Continuous models are sampled at instants;
        spikes are counted in bins and given as a rate in Hz.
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
        duration=duration,
        samples=samples,
        sample=sample,
        dt=dt,
        trials=trials,
        seed=seed,
        record_spikes=record_spikes,
        record_units=record_units,
    )
    check(protocol)
    return run(protocol, backend, progress)


def rerun(recording: Recording, *, backend: str = "auto", progress: bool = True) -> Recording:
    """Simulate a recording again, in full, from the protocol and seed stored in it."""
    if recording._protocol is None:
        raise ClincError("This recording has no protocol: it was measured, or saved as CSV.")
    check(recording._protocol)
    return run(recording._protocol, backend, progress)


def run(protocol: Protocol, backend: str, progress: bool = True) -> Recording:
    """Run a protocol that has passed `check`."""
    require_backend(backend)
    if isinstance(protocol.model, Contemporaneous):
        with progress_bar("Sampling", progress) as report:
            return draw_samples(protocol, report)
    if backend != "auto":
        return _run_on(protocol, backend, progress)
    try:
        return _run_on(protocol, _fastest(protocol), progress)
    except CompilationError as error:
        note(f"Using the slower numpy back end. {error}")
        return _run_on(protocol, "numpy", progress)


def require_backend(backend: str) -> None:
    """Refuse an unknown back end."""
    if backend not in BACKENDS:
        raise ClincError(f"No back end '{backend}'. {suggestion(str(backend), BACKENDS)}")


def _fastest(protocol: Protocol) -> str:
    per_step = sum(
        _NUMPY_PER_STEP * (1 + 0.7 * len({type(item) for item in part.interventions}))
        + _NUMPY_PER_UNIT_STEP * unit_count(part) * protocol.trials
        for part in copies(protocol)
    )
    compiled, build = (
        ("cython", _CYTHON_BUILD) if runs_python(protocol.interventions) else ("cpp", _CPP_BUILD)
    )
    if find_compiler() is None:
        note(f"Using the slower numpy back end. {NO_COMPILER}")
        return "numpy"
    return compiled if total_steps(protocol) * per_step > build else "numpy"


def _run_on(protocol: Protocol, backend: str, progress: bool) -> Recording:
    # Importing Brian takes seconds, which bad input and the contemporaneous model need not wait.
    from clinc.simulation.runtime import run_in_process
    from clinc.simulation.standalone import run_standalone

    compiler = None if backend == "numpy" else find_compiler()
    if backend != "numpy" and compiler is None:
        raise ClincError(f"{NO_COMPILER} The numpy back end needs none.")
    with progress_bar(f"Simulating ({backend})", progress) as report:
        if backend == "cpp" and compiler:
            raw = run_standalone(protocol, compiler, report)
        else:
            raw = run_in_process(protocol, backend, report)
    return to_recording(protocol, raw, backend)
