"""The options that commands share, and the objects that they stand for."""

import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import clinc
from clinc._base.errors import ClincError, note

_QUOTED = r'"(?:[^"]|"")+"'  # a name, as in arrows


def option_in(panel: str | None, metavar: str | None, text: str, *names: str) -> Any:
    """An option in one panel of the help, whose text states any default."""
    return Option(*names, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Force = Annotated[bool, Option("--force", help="Replace files of the same name.")]
Bin = Annotated[str | None, Option(metavar="TIME", help="Use means over bins of this width.")]
Hypotheses = Annotated[str, Argument(help="A file of 'name: arrows' lines, or all:A,B,C.")]


@dataclass
class CircuitOptions:
    """CIRCUIT and what to keep of it."""

    circuit: Annotated[
        str, Argument(help='A file; varshney, cook or flyvis; or arrows: "A->B<->C, A-|C".')
    ]
    nodes: Annotated[str | None, option_in("Circuit", "A,B,…", "Keep this subcircuit.")] = None
    type: Annotated[
        str | None, option_in("Circuit", "chemical|gap", "Keep one kind of connection.")
    ] = None
    threshold: Annotated[
        float | None, option_in("Circuit", "W", "Keep weights of this size or more.")
    ] = None
    weight: Annotated[
        float | None, option_in("Circuit", "W", "Every edge's weight; arrows have 0.5.")
    ] = None
    scale: Annotated[float | None, option_in("Circuit", "K", "Multiply the weights.")] = None
    delay: Annotated[
        str | None, option_in("Circuit", "TIME", "Every edge's delay, such as 2ms.")
    ] = None
    sheet: Annotated[str | None, option_in("File", "NAME", "A sheet, or a named array.")] = None
    rows: Annotated[
        str | None, option_in("File", "pre|post", "The cells in a matrix's rows; by default pre.")
    ] = None
    labels: Annotated[
        str | None, option_in("File", "both|rows|columns|none", "Which of them have labels.")
    ] = None
    undirected: Annotated[
        bool | None,
        option_in("File", None, "Each connection acts both ways.", "--undirected/--directed"),
    ] = None
    only: Annotated[
        list[str] | None, option_in("File", "COLUMN=VALUE,…", "Keep these rows; repeats.")
    ] = None
    pre_column: Annotated[str | None, option_in("File", "NAME", "Of an edge table.")] = None
    post_column: Annotated[str | None, option_in("File", "NAME", "Of an edge table.")] = None
    weight_column: Annotated[
        str | None, option_in("File", "NAME", "Of an edge table; none counts rows.")
    ] = None
    cells: Annotated[Path | None, option_in("File", "FILE", "A table of the cells.")] = None
    group: Annotated[str | None, option_in("File", "COLUMN", "Merge cells, as by type.")] = None
    sign: Annotated[bool, option_in("File", None, "Sign weights by transmitter.", "--sign")] = False
    inhibitory: Annotated[
        str | None, option_in("File", "A,B,…", "By default GABA,glutamate,histamine.")
    ] = None

    def arguments(self) -> dict[str, Any]:
        """The arguments of `read_circuit`."""
        given = asdict(self)
        lists = {name: given[name] and names_in(given[name]) for name in ("nodes", "inhibitory")}
        only: dict[str, list[str]] = {}
        for column, values in (assignment(t, "--only", "COLUMN=VALUE") for t in self.only or ()):
            only.setdefault(column, []).extend(names_in(values))
        return {"source": given.pop("circuit"), **given, **lists, "only": only or None}

    def build(self) -> "clinc.Circuit":
        """Read the circuit."""
        return clinc.read_circuit(**self.arguments())


@dataclass
class ModelOptions:
    """MODEL. Each parameter is one value, or NODE=VALUE,… for some nodes."""

    model: Annotated[
        str | None,
        option_in(
            "Model",
            "NAME",
            "gaussian (default), contemporaneous, lif, rate, graded or cells (for a screen).",
        ),
    ] = None
    tau: Annotated[str | None, option_in("Model", "TIME", "Of the membrane; by default 10ms.")] = (
        None
    )
    sigma: Annotated[
        str | None, option_in("Model", "SD", "Each node's noise; or by node: A=1,B=2.")
    ] = None
    neurons: Annotated[str | None, option_in("Model", "N", "In a lif node; by default 100.")] = None
    measurement_sigma: Annotated[str | None, option_in("Model", "SD", "By default 0.")] = None
    set: Annotated[
        list[str] | None, option_in("Model", "NAME=VALUE", "Any other parameter; repeats.")
    ] = None

    def build(self, default: str = "gaussian") -> "clinc.NodeModel":
        """Make the model."""
        from clinc.models.base import named_model

        given = {name: value for name, value in asdict(self).items() if value is not None}
        kind = given.pop("model", default).lower()
        given |= dict(assignment(item, "--set", "NAME=VALUE") for item in given.pop("set", ()))
        if kind == "contemporaneous" and given.pop("tau", None):
            note("The contemporaneous model has no time, so --tau changes nothing.")
        parameters = {
            name.replace("-", "_"): parameter_from(name, text) for name, text in given.items()
        }
        return named_model(kind, parameters)


@dataclass
class InterventionOptions:
    """INTERVENTION. The signal and the timing apply to every node that is named."""

    open_loop: Annotated[
        list[str] | None, option_in("Intervention", "NODE", "Inject a current; repeats.")
    ] = None
    closed_loop: Annotated[
        list[str] | None, option_in("Intervention", "NODE", "Hold at a target; repeats.")
    ] = None
    replay: Annotated[
        Path | None, option_in("Intervention", "FILE.nc", "Inject a recording's current.")
    ] = None
    mean: Annotated[
        float | None, option_in("Intervention", "M", "Of the current or target (Hz for lif).")
    ] = None
    variance: Annotated[
        float | None, option_in("Intervention", "V", "Of the current or target; by default 1.")
    ] = None
    hold: Annotated[
        str | None, option_in("Intervention", "TIME", "Between draws; by default one step.")
    ] = None
    pulse: Annotated[
        str | None, option_in("Intervention", "SIZE,WIDTH[,PERIOD]", "In place of draws.")
    ] = None
    start: Annotated[str | None, option_in("Intervention", "TIME", "When it begins.")] = None
    stop: Annotated[str | None, option_in("Intervention", "TIME", "When it ends.")] = None
    effectiveness: Annotated[
        float | None, option_in("Control", "G", "From 0 to 1 (ideal, the default).")
    ] = None
    pid: Annotated[
        str | None, option_in("Control", "KP,KI,KD", "Gains, ki in 1/s and kd in s; or auto.")
    ] = None
    lqr: Annotated[
        float | None, option_in("Control", "EFFORT", "Kalman filter and LQR instead; try 0.3.")
    ] = None
    period: Annotated[str | None, option_in("Control", "TIME", "Between the PID's samples.")] = None
    latency: Annotated[
        str | None, option_in("Control", "TIME", "From a sample to its current.")
    ] = None
    measurement_filter: Annotated[
        str | None, option_in("Control", "TIME", "Smooth the PID's input over this time.")
    ] = None
    derivative_filter: Annotated[
        str | None, option_in("Control", "TIME", "Smooth its derivative over this time.")
    ] = None
    limits: Annotated[
        str | None, option_in("Control", "LOW,HIGH", "The actuator's range; inf is none.")
    ] = None

    def build(self) -> list[Any]:
        """Make the interventions."""
        driven = self.open_loop or self.closed_loop
        self._only_with(driven, "--open-loop or --closed-loop", "mean", "variance", "hold", "pulse")
        self._only_with(driven or self.replay, "an intervention", "start", "stop")
        self._only_with(self.closed_loop, "--closed-loop", "effectiveness", "pid", "lqr")
        timing, signal = self._given("start", "stop"), self._signal()
        control: dict[str, Any] = self._given("effectiveness") | {"controller": self._controller()}
        return [
            *(clinc.OpenLoop(node, signal, **timing) for node in self.open_loop or ()),
            *(
                clinc.ClosedLoop(node, signal, **control, **timing)
                for node in self.closed_loop or ()
            ),
            *([clinc.Replay(clinc.read_recording(self.replay), **timing)] if self.replay else []),
        ]

    def _signal(self) -> Any:
        if self.pulse is None:
            return clinc.Gaussian(**self._given("mean", "variance", "hold"))
        self._only_with(False, "Gaussian draws, not --pulse", "variance", "hold")
        parts = _values(self.pulse, "--pulse", "SIZE,WIDTH[,PERIOD]", 2, 3)
        return clinc.Pulse(*parts, **({} if self.mean is None else {"baseline": self.mean}))

    def _controller(self) -> "clinc.Controller | None":
        names = ("period", "latency", "measurement_filter", "derivative_filter", "limits")
        self._only_with(self.pid is not None or self.lqr is not None, "--pid or --lqr", *names)
        self._only_with(self.lqr is None, "a PID, not --lqr", "pid", "derivative_filter")
        settings = self._given(*names)
        if self.limits:
            settings["limits"] = _values(self.limits, "--limits", "LOW,HIGH", 2, 2)
        if self.lqr is not None:
            return clinc.LQR(effort=self.lqr, **settings)
        if self.pid is None:
            return None
        return clinc.AutoPID(**settings) if self.pid == "auto" else pid_from(self.pid, **settings)

    def _given(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def _only_with(self, present: Any, what: str, *names: str) -> None:
        if not present and (stray := list(self._given(*names))):
            raise ClincError(f"--{stray[0].replace('_', '-')} goes with {what}.")


@dataclass
class RunOptions:
    """How long and how finely to simulate."""

    duration: Annotated[str | None, option_in("Run", "TIME", "Of a trial, such as 20s.")] = None
    samples: Annotated[
        int | None, option_in("Run", "N", "In place of a duration; by default 10,000.")
    ] = None
    sample: Annotated[str | None, option_in("Run", "TIME", "Between samples; by default 1ms.")] = (
        None
    )
    dt: Annotated[str | None, option_in("Run", "TIME", "The time step; by default 0.1ms.")] = None
    trials: Annotated[int, option_in("Run", "N", "Run as one batch; by default 1.")] = 1
    seed: Annotated[int | None, option_in("Run", "N", "Drawn and reported if not given.")] = None
    record_spikes: Annotated[
        bool, option_in("Run", None, "Keep every spike.", "--spikes/--no-spikes")
    ] = True
    record_units: Annotated[bool, option_in("Run", None, "Keep every membrane.", "--units")] = False


def assignment(text: str, option: str, form: str) -> tuple[str, str]:
    """Split NAME=VALUE. A name with an equals sign after its first letter needs double quotes."""
    match = re.fullmatch(rf"\s*({_QUOTED}|\S[^=]*?)\s*=\s*(\S.*?)\s*", text, re.S)
    if match is None:
        raise ClincError(f"{option} is '{text}', expected {form}.")
    return _unquoted(match[1]), match[2]


def by_node(parts: list[str], option: str, form: str, last_wins: bool = False) -> dict[str, str]:
    """Read the parts of NODE=VALUE,…"""
    pairs = [assignment(part, f"A part of {option}", form) for part in parts]
    if len(dict(pairs)) < len(pairs):
        if not last_wins:
            raise ClincError(f"{option} names a node twice. Give each one value.")
        note(f"{option} names a node twice, so its last value is used.")
    return dict(pairs)


def split(text: str) -> list[str]:
    """The parts between commas, but for commas in a quoted name."""
    return [part.strip() for part in re.findall(rf",(\s*{_QUOTED}[^,]*|[^,]*)", f",{text}")]


def names_in(text: str) -> list[str]:
    """The names in A,B,…"""
    return list(map(_unquoted, split(text)))


def pid_from(gains: str, **settings: Any) -> "clinc.PID":
    """The controller of ``--pid``."""
    return clinc.PID(*_values(gains, "--pid", "KP,KI,KD", 1, 3), **settings)


def _unquoted(name: str) -> str:
    return name[1:-1].replace('""', '"') if re.fullmatch(_QUOTED, name) else name


def _value(text: str) -> float | str:
    """A number as a number; anything else is left for the library to read or refuse."""
    try:
        return float(text)
    except ValueError:
        return text


def _values(text: str, option: str, form: str, least: int, most: int) -> list[Any]:
    if not least <= len(split(text)) <= most:
        raise ClincError(f"{option} is '{text}', expected {form}.")
    return [_value(part) for part in split(text)]


def parameter_from(name: str, text: str) -> Any:
    """One value, or one for each of some nodes."""
    if "=" not in text:
        return _value(text)
    values = by_node(split(text), f"--{name.replace('_', '-')}", "NODE=VALUE", last_wins=True)
    return {node: _value(value) for node, value in values.items()}
