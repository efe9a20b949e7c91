"""What can be known to go wrong before anything is compiled."""

from clinc._base.errors import ClincError, UnstableCircuitError, listing, note
from clinc._base.kinds import NoTheoryError
from clinc._base.machine import require_memory
from clinc.circuit import edge_arrays, gap_arrays
from clinc.experiment.device_checks import note_dim_commands, note_saturation
from clinc.experiment.interventions import Intervention, active_at
from clinc.experiment.protocol import Protocol, note_ignored_gaps
from clinc.experiment.replay import replays
from clinc.simulation.cells.checks import check_cells
from clinc.simulation.costs import SMALLER_RUN, array_sizes, needed_memory, network_memory
from clinc.theory.operating import OperatingPoint
from clinc.theory.rectified import check_rate_network
from clinc.theory.stability import require_stable

MAX_ELEMENTS = 2**30  # neurons, edges, or stored past values, over all trials


def check(protocol: Protocol, in_memory: bool = True) -> None:
    """Refuse a protocol that is too large or unstable, and note what looks unintended.

    An exported program streams its recording to disk, so that need not fit `in_memory`.
    """
    circuit, model = protocol.circuit, protocol.model
    model.variables(circuit.nodes, protocol.dt)
    require_memory(needed_memory(protocol) if in_memory else network_memory(protocol), SMALLER_RUN)
    largest = max((sizes.max() for sizes in array_sizes(protocol)), default=0)
    if largest > MAX_ELEMENTS:
        raise ClincError(
            f"Over all trials this run has {largest:.3g} neurons, edges or delayed values; the "
            f"limit is {MAX_ELEMENTS:.3g}. Use fewer trials in one call."
        )
    for caution in model._cautions(circuit, protocol.dt):
        note(caution)
    if model._has_cells:
        check_cells(protocol)
    else:
        for loops in _loops_in_turn(protocol):
            _check_stability(protocol, loops)
    note_ignored_gaps(circuit, model)
    if len(gap_arrays(circuit)[0]) and model._has_linear_gaps and not protocol.linear_gaps:
        note(
            "This was stored by a release whose linear models left out gap junctions, so they are "
            "left out again. Simulate afresh to include them."
        )
    for replay in replays(protocol.interventions):
        if replay.source.seed == protocol.seed and not replay.source.is_tabulated:
            note(
                f"The replayed trial also had the seed {protocol.seed}, so its noise repeats "
                "and so does its activity. Use another seed for a replay under fresh noise."
            )
    imaged = protocol.devices and protocol.devices._imager
    if protocol.apparatus:
        note_dim_commands(protocol.apparatus, protocol.interventions)
        note_saturation(protocol.apparatus)
    for item in protocol.interventions:
        in_hertz = model.spiking and not (item.controller and imaged)
        if in_hertz and item.controlled and item.signal:
            rate = item.signal.average(0.0)
            if not 0 <= rate <= 1 / protocol.dt:
                raise ClincError(
                    f"The target at {listing(item.controlled)} averages {rate:g}. For a spiking "
                    f"model it is a rate, from 0 to {1 / protocol.dt:g} Hz."
                )


def _loops_in_turn(protocol: Protocol) -> list[list[Intervention]]:
    """Each set of closed loops that is on between one start or stop and the next."""
    changes = {0.0, *(time for item in protocol.interventions for time in item.window)}
    found = []
    for time in sorted(time for time in changes if time < protocol.duration):
        loops = [item for item in active_at(protocol.interventions, time) if item.controlled]
        if loops not in found:
            found.append(loops)
    return found


def _check_at_operating_point(protocol: Protocol, loops: list[Intervention]) -> None:
    circuit, model = protocol.wiring, protocol.model
    acting = active_at(protocol.interventions, max(item.window[0] for item in loops))
    try:
        point = OperatingPoint(circuit, model, acting, protocol.devices)
        # A loop at a limit is open. Whether it misses its target is judged from the run.
        free = [item for item in loops if item.sites[0] not in point.stuck]
        require_stable(circuit, model, free, protocol.dt, point)
    except NoTheoryError:
        return
    except UnstableCircuitError as error:
        if not (model.spiking or model._has_synapses or point.apparatus.lighting):
            raise
        if str(error).startswith("The controller"):  # the circuit itself is checked next
            note(str(error))


def _check_stability(protocol: Protocol, loops: list[Intervention]) -> None:
    circuit, model = protocol.wiring, protocol.model
    # Gains that are yet to be designed are checked then.
    loops = [item for item in loops if not (item.controller and item.controller._needs_design)]
    if any(item.controller and (protocol.devices or item.controller._joint) for item in loops):
        _check_at_operating_point(protocol, loops)
        loops = [item for item in loops if not item.controller]
    if rectifier := model._rectifier(circuit.nodes):
        check_rate_network(protocol, *rectifier, loops)
        return
    if model._has_synapses and not (loops or edge_arrays(circuit)[3].any()):
        return  # its own cautions cover this
    try:
        require_stable(circuit, model, loops, protocol.dt)
    except UnstableCircuitError as error:
        if not (model.spiking or model._has_synapses):
            raise
        note(str(error))  # activity is bounded, and the bistability or rhythm may be wanted
