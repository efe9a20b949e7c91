"""Controllers whose gains are designed for the circuit that they meet."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from clinc._base.display import brief_repr
from clinc._base.errors import ClincError, listing
from clinc._base.kinds import NoTheoryError
from clinc._base.units import Complexes, Floats, Time, check_fields, duration_of, number, seconds
from clinc.experiment.controllers import PID, Controller
from clinc.experiment.interventions import Intervention

_NOT_DESIGNED = "has no gains yet. Give it some with tune, from a circuit or a pilot recording."


@dataclass(frozen=True, kw_only=True)
class AutoPID(Controller):
    """A `PID` whose gains `tune` finds, as does `simulate` when it meets one.

    The integral gain is the largest at which no frequency of a disturbance is amplified by more
    than 1.4, and at which noise seldom drives the command to a limit.

    Parameters
    ----------
    derivative_filter : time
        As for `PID`. Without one, kd stays zero.
    period, latency, measurement_filter, limits
        As for `Controller`. The period is 1 ms by default, or a sensor's frame.
    """

    code = PID.code
    _needs_design = True

    derivative_filter: Time = 0

    __repr__ = brief_repr

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fields(self, derivative_filter=seconds)

    def variables(self, interval: float, gain: float) -> dict[str, float]:
        raise ClincError(f"This AutoPID {_NOT_DESIGNED}")

    def transfer(self, s: Complexes, interval: float, gain: float) -> Complexes:
        raise NoTheoryError(f"This AutoPID {_NOT_DESIGNED}")


@dataclass(frozen=True, eq=False, repr=False)
class LQRDesign:
    """The model that an `LQR` holds of its nodes, from sample to sample, and its gains.

    x' = A·x + B·(u − command + m) and y = level + C·x, where m is the disturbance. `Q` is the
    covariance of the noise in (x, m), and `R` that in y. `cost` weighs u against y.
    """

    nodes: tuple[str, ...]
    A: Floats
    B: Floats
    C: Floats
    Q: Floats
    R: Floats
    cost: Floats
    level: Floats
    command: Floats
    gain: Floats
    kalman_gain: Floats
    made_for: tuple[Any, ...]
    """The period, effort and adaptation."""

    @cached_property
    def _matrices(self) -> tuple[Floats, Floats]:
        """From (z, y, target, u, 1): the command, and z, the next prediction of (x, m)."""
        size, count = self.B.shape
        advance = np.block([[self.A, self.B], [np.zeros((count, size)), np.eye(count)]])
        columns = np.eye(size + 4 * count + 1)
        z, y, target, u, one = np.split(columns, size + count * np.arange(1, 5))
        y, target = y - self.level[:, None] * one, target - self.level[:, None] * one
        estimate = z + self.kalman_gain @ (y - self.C @ z[:size])
        settled = np.linalg.solve(np.eye(size) - self.A, self.B)
        needed = np.linalg.solve(self.C @ settled, target)
        command = needed - estimate[size:] - self.gain @ (estimate[:size] - settled @ needed)
        prediction = advance @ estimate
        prediction[:size] += self.B @ (u - self.command[:, None] * one)
        return command + self.command[:, None] * one, prediction

    @cached_property
    def _unclipped(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The law as a linear system from (y, target) to the command."""
        command, prediction = self._matrices
        size, count = len(prediction), len(self.nodes)
        inputs = slice(size, size + 2 * count)
        closed = prediction + prediction[:, inputs.stop : -1] @ command
        return closed[:, :size], closed[:, inputs], command[:, :size], command[:, inputs]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LQRDesign) and all(
            np.array_equal(getattr(self, field.name), getattr(other, field.name))
            for field in fields(self)
        )

    def __repr__(self) -> str:
        return f"<{len(self.A)} states for {listing(self.nodes)}>"


@dataclass(frozen=True, kw_only=True)
class LQR(Controller):
    """A Kalman filter and a linear-quadratic regulator, after Bolus et al. (2021).

    Closed loops that have equal LQRs and start and stop together are controlled as one. The filter
    estimates the state x and a disturbance m, a random walk at each input, which removes any steady
    error. The command is u* − m − K·(x − x*), about the steady state of the targets. `simulate`
    designs the gains from the circuit, unless `tune` has done so already.

    Parameters
    ----------
    effort : float
        K minimises Σ error² + effort·(G·(u − u*))², where G is the most that a unit of command
        moves its node at any frequency. Less effort gives faster control, and noisier commands.
    adaptation : time, optional
        About how long the disturbance takes to be estimated. By default ten times the period and
        latency together, and at least 30 ms.
    design : optional
        Set by `tune`. It has the `nodes`, the model `A`, `B`, `C`, the noises `Q` and `R`, the
        `cost` of commands, the `gain` K and the `kalman_gain`.
    period, latency, measurement_filter, limits
        As for `Controller`. The period is 1 ms by default, or a sensor's frame, and there is no
        filter but Kalman's.
    """

    code = "command = combined"

    measurement_filter: Time | None = 0
    effort: float = 0.3
    adaptation: Time | None = None
    design: LQRDesign | None = None

    __repr__ = brief_repr

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fields(
            self, effort=lambda value, name: number(value, name, 1e-6, 1e6), adaptation=duration_of
        )
        if not isinstance(self.design, LQRDesign | None):
            raise ClincError("An LQR's design comes from tune. Leave it out.")
        if self.design and self.design.made_for != (self.period, self.effort, self.adaptation):
            raise ClincError(
                "This LQR's gains were designed for another effort, adaptation or period. Change "
                "those before tuning it."
            )

    def variables(self, interval: float, gain: float) -> dict[str, float]:
        if self.design is None:
            raise ClincError(f"This LQR {_NOT_DESIGNED}")
        return {}

    @property
    def _needs_design(self) -> bool:  # type: ignore[override]
        return self.design is None

    @property
    def _joint(self) -> LQRDesign | None:  # type: ignore[override]
        return self.design


def joint_loops(interventions: Sequence[Intervention]) -> list[list[Intervention]]:
    """The loops of each law that controls several nodes as one, in the order of its nodes."""
    groups = together([i for i in interventions if i.controller and i.controller._joint])
    for group in groups:
        nodes = group[0].controller._joint.nodes  # type: ignore[union-attr]
        if sorted(node for item in group for node in item.sites) != sorted(nodes):
            raise ClincError(
                f"This LQR was designed for {listing(nodes)}. Give each of them, and no other, a "
                "closed loop with it, all with one start and stop; or tune it again."
            )
        group.sort(key=lambda item: nodes.index(item.sites[0]))
    return groups


def together(loops: Sequence[Intervention]) -> list[list[Intervention]]:
    """Loops by their controller and their span."""
    groups: list[list[Intervention]] = []
    for item in loops:
        alike = (
            g for g in groups if (g[0].controller, g[0].window) == (item.controller, item.window)
        )
        if group := next(alike, None):
            group.append(item)
        else:
            groups.append([item])
    return groups
