"""The options that choose single cells."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import clinc
from clinc._base.errors import ClincError
from clinc.cli.options import (
    CircuitOptions,
    InterventionOptions,
    ModelOptions,
    names_in,
    option_in,
)

if TYPE_CHECKING:
    from clinc.io.cell_types import CellNames


@dataclass
class CellOptions:
    """CELLS. A name is a cell's or, with --types, a type's."""

    activate: Annotated[
        list[str] | None, option_in("Cells", "A,B,…", "Kick these cells at random; repeats.")
    ] = None
    rate: Annotated[
        list[str] | None,
        option_in("Cells", "RATE", "By default 150Hz. Give one, or one for each --activate."),
    ] = None
    kick_times: Annotated[
        str | None, option_in("Cells", "TIME,…", "In place of a rate, as in 5ms,20ms.")
    ] = None
    silence: Annotated[
        list[str] | None, option_in("Cells", "A,B,…", "Cut the output of these cells.")
    ] = None
    types: Annotated[
        str | None, option_in("Cells", "COLUMN", "Let the types in this column name their cells.")
    ] = None
    types_from: Annotated[
        Path | None, option_in("Cells", "FILE", "The table with that column, if not --cells.")
    ] = None

    def setup(
        self, wiring: CircuitOptions, model: ModelOptions, others: InterventionOptions
    ) -> tuple["clinc.Circuit", "clinc.NodeModel", list[Any]]:
        """The first arguments of `simulate`. Activating or silencing implies the model Cells."""
        names = self.names(wiring)
        implied = "cells" if self.activate or self.silence else "gaussian"
        return names.circuit, model.build(implied), self.interventions(names, others)

    def names(self, wiring: CircuitOptions) -> "CellNames":
        """Read the circuit, and the types of its cells."""
        from clinc.io.cell_types import CellNames, by_type
        from clinc.io.circuits import read_and_describe

        if self.types is None:
            if self.types_from is not None:
                raise ClincError("--types-from goes with --types, which names its column.")
            return CellNames(wiring.build())
        if self.types_from is not None:
            circuit = wiring.build()
            return CellNames(circuit, clinc.cell_types(circuit, self.types_from, self.types))
        reading = read_and_describe(**wiring.arguments(), types=self.types)
        return CellNames(reading.circuit, by_type(reading.circuit, reading.types or {}))

    def interventions(self, names: "CellNames", others: InterventionOptions) -> list[Any]:
        """These and the `others`, in which a type or a list stands for a pool of cells."""
        timing = {name: time for name in ("start", "stop") if (time := getattr(others, name))}
        made: list[Any] = [
            clinc.Activate(names.cells(names_in(text)), **kicks, **timing)
            for text, kicks in zip(self.activate or (), self._kicks(), strict=True)
        ]
        made += [
            clinc.Silence(names.cells(names_in(text)), **timing) for text in self.silence or ()
        ]
        if made and not (others.open_loop or others.closed_loop or others.replay):
            others = replace(others, start=None, stop=None)
        return made + [_pooled(item, names) for item in others.build()]

    def _kicks(self) -> list[dict[str, Any]]:
        groups, rates = len(self.activate or ()), self.rate or []
        if (rates or self.kick_times) and not groups:
            raise ClincError(
                "--rate and --kick-times go with --activate. A screen has --each-rate."
            )
        if self.kick_times is not None:
            if rates:
                raise ClincError("Give --rate or --kick-times, not both.")
            return [{"times": names_in(self.kick_times)}] * groups
        if len(rates) not in (0, 1, groups):
            raise ClincError("Give --rate once, or once for each --activate.")
        kicks = [{"rate": rate} for rate in rates] or [{}]
        return kicks if len(kicks) == groups else kicks * groups


def _pooled(item: Any, names: "CellNames") -> Any:
    text = getattr(item, "node", None)
    if text is None or text in names.circuit.nodes or ("," not in text and not names.types):
        return item
    return replace(item, node=names.cells(names_in(text)))
