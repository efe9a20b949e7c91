"""F by the tangent-linear equations: exact on any grid, at a cost of O(T²)."""

import numpy as np

from clinc._base.units import Floats, Integers, rounded
from clinc.greens.course import Excursion
from clinc.greens.grid import CoarseGridError, round_step

_AREA_TOLERANCE = 0.01
_NEGLIGIBLE = 1e-9  # of the largest kernel's area
_ROUND_OFF = 1e-12  # an area this small is left over from paths that cancel
_JUDGED_COLUMNS = 16
_MAX_CROSSING = 1.5  # change in a sigmoid's argument from one probe time to the next


def tangent_response(
    course: Excursion, source: int, targets: Integers, starts: Integers
) -> tuple[Floats, CoarseGridError | None]:
    """F as ``[target, time, probe time]``, and the error to raise if the grid misses its shape.

    The integrator knows F's true area over each step, so the trapezoid rule can be checked.
    """
    response = np.zeros((len(targets), len(course.time), len(starts)))
    judged = slice(None, None, -(-len(starts) // _JUDGED_COLUMNS))
    true = np.zeros_like(response[..., judged])
    for span, values, means in course.sweep(targets, source, starts):
        response[:, span] = values[..., 1:].swapaxes(0, 1)
        true[:, span] = means[..., 1:][..., judged].swapaxes(0, 1)
    missed, area = np.zeros((2, len(targets)))
    for column, start in enumerate(starts[judged]):
        samples, exact = response[..., judged][:, start:, column], true[:, start:-1, column]
        missed += np.abs((samples[:, 1:] + samples[:, :-1]) / 2 - exact).sum(axis=1)
        area += np.abs(exact).sum(axis=1)
    error = missed / (area + _NEGLIGIBLE * area.max() + _ROUND_OFF / course.step)
    if error.max() <= _AREA_TOLERANCE:
        return response, None
    name = course.network.nodes[targets[error.argmax()]]
    step = max(course.step * _AREA_TOLERANCE / error.max() / 2, 0.2 / course.fastest)
    return response, too_coarse(course, f"the response of '{name}'", step)


def coarse_in_probe_time(course: Excursion, source: int) -> CoarseGridError | None:
    """The error to raise if the source crosses a sigmoid between one probe time and the next."""
    gates = course.network.gates
    slope = np.abs(gates.slope[course.moving & (gates.pre == source)]).max(initial=0)
    crossing = slope * np.abs(np.diff(course.states[:, source])).max()
    if crossing <= _MAX_CROSSING:
        return None
    name = course.network.nodes[source]
    return too_coarse(course, f"the opening of the synapses from '{name}'", course.step / crossing)


def too_coarse(course: Excursion, what: str, enough: float) -> CoarseGridError:
    """The error for a grid that misses `what`, naming a step that divides the present one."""
    finer = rounded(course.step * round_step(min(enough / course.step, 0.5)), 12)
    return CoarseGridError(
        f"A step of {course.step} is too coarse for {what}, which changes between samples. "
        f"Use a step of {finer}.",
        finer,
    )
