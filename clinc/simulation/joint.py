"""Linear laws that control several nodes as one, as two products of a matrix and a vector."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from brian2 import BrianObject, Clock
from scipy import sparse

from clinc._base.units import whole_steps
from clinc.experiment.interventions import Intervention
from clinc.simulation.blocks import Block
from clinc.simulation.channels import SLOT, WINDOW, Channels

_ADVANCE = """
    due = on*is_state*int((t_in_timesteps - first_step) % period == 0)
    value = due*total + (1 - due)*value
    total = 0
"""


class JointLaws(BrianObject):
    """Each law's vector of state, measurements, targets, commands and a one, end to end.

    Loops enter their measurements and targets at `order`, and take their commands at `order` + 2.
    """

    def __init__(
        self,
        groups: Sequence[Sequence[Intervention]],
        copies: int,
        clock: Clock,
        name: str,
        order: int,
    ) -> None:
        super().__init__(clock=clock, name=name)
        self._copies, self._ports = copies, {}
        dt, products = float(clock.dt_), []
        rows: list[tuple[int, ...]] = []
        for group in groups:
            controller: Any = group[0].controller
            command, prediction = controller._joint._matrices
            states, size = prediction.shape
            for k, item in enumerate(group):
                self._ports[id(item)] = len(rows) + states + k + len(group) * np.arange(3)
            timing = [whole_steps(time, dt) for time in (*group[0].window, controller.period)]
            rows += [(*timing, k < states, k == size - 1) for k in range(size)]
            matrices = np.zeros((2, size, size))
            matrices[0, -1 - len(group) : -1], matrices[1, :states] = command, prediction
            # Rounded, so that a replay on another machine's linear algebra is the same.
            products.append(matrices.astype(np.float32).astype(float))
        first, last, period, is_state, is_one = np.tile(np.array(rows).T, copies)
        self._vector = vector = Block(f"{self.name}_vector", len(first), clock)
        vector.add(first_step=first, last_step=last, period=period, is_state=is_state)
        vector.add(value=is_one.astype(float), total=0.0)
        vector.every_step("advance", WINDOW + _ADVANCE, SLOT, order + 4)
        self.contained_objects.append(vector)
        for k, role in enumerate(["command", "prediction"]):
            blocks = [sparse.coo_array(matrices[k]) for matrices in products]
            matrix = sparse.block_diag(blocks * copies, format="coo")
            entries = Block(f"{self.name}_{role}", matrix.nnz, clock)
            entries.add(weight=matrix.data)
            entries.link(vector, matrix.col, value="value")
            entries.link(vector, matrix.row, total="total")
            entries.every_step("sum", "total += weight*value", SLOT, order + 1 + 2 * k)
            self.contained_objects.append(entries)

    def connect(self, channels: Channels) -> None:
        """Give loops `entered`, `aim` and `applied` to write, and `combined` to read."""
        offsets = np.arange(self._copies)[:, None] * (len(self._vector) // self._copies)
        measured, target, command = np.transpose([self._ports[id(i)] for i in channels.items])
        channels.block.link(self._vector, offsets + measured, entered="value")
        channels.block.link(self._vector, offsets + target, aim="value")
        channels.block.link(self._vector, offsets + command, applied="value", combined="total")
