"""Finding what else in a network writes the variable that a coupling overwrites."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from brian2 import BrianObject, CodeRunner, Network, Synapses

_ASSIGNMENT = re.compile(r"(?:^|;)\s*(\w+)\s*([-+*/]?)=(?!=)", re.MULTILINE)


class Assignment(NamedTuple):
    """One operation's write to a variable of some neurons; `replaces` if the old value is lost."""

    variable: Any
    neurons: range
    replaces: bool


def network_of(part: BrianObject) -> Network | None:
    """The network that holds `part`, which Brian does not pass to `before_run`."""
    networks = (reference() for reference in list(Network.__instances__()))
    return next((net for net in networks if net is not None and part in net.sorted_objects), None)


def neurons_in(group: Any) -> range:
    """The indices of a group or subgroup in the whole."""
    return range(getattr(group, "start", 0), getattr(group, "stop", 0))


def overlap(first: range, second: range) -> bool:
    """Whether two runs of neurons have any in common."""
    return max(first.start, second.start) < min(first.stop, second.stop)


def assignments(part: Any) -> Iterator[Assignment]:
    """What a summed variable, synaptic pathway, reset, PoissonInput or `run_regularly` writes."""
    if not isinstance(part, CodeRunner) or not part.active:
        return
    if part.template == "summed_variable":
        yield Assignment(part.target_var, neurons_in(part.target), replaces=True)
        return
    group, is_reset = part.group, hasattr(part, "event") and part.template == "reset"
    code = group.event_codes[part.event] if is_reset else getattr(part, "code", part.abstract_code)
    for name, operator in _ASSIGNMENT.findall(code if isinstance(code, str) else ""):
        written = group
        if isinstance(group, Synapses):
            written = group.source if name.endswith("_pre") else group.target
        if name in group.variables and (operator or not is_reset):  # a reset to zero loses nothing
            yield Assignment(group.variables[name], neurons_in(written), replaces=not operator)
