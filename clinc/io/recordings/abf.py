"""The command waveforms of pCLAMP's protocols, which an ABF file describes but does not record.

Neo's own reconstruction draws ramps and trains of pulses as steps.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from clinc._base.errors import listing
from clinc._base.machine import require_room
from clinc._base.units import Floats
from clinc.recording.listed_stimuli import NO_EVENTS
from clinc.recording.measured.neo import neuro_module
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.source import note
from clinc.recording.measured.wide import of_nodes

_EPISODIC = 5  # the mode in which a protocol's epochs are played
_FROM_EPOCHS = 1  # the source of a waveform
_OFF, _STEP, _RAMP, _TRAIN = range(4)
_LEAD = 64  # a sweep starts with one part in so many at the holding level


def add_commands(io: Any, block: Any, reading: Reading) -> Reading:
    """Add each channel's command, less its holding level, as its stimulus.

    Returns the options that are left to obey.
    """
    info, segments = io._axon_info, block.segments
    if reading.events == NO_EVENTS and not reading.stimulus:
        return reading
    if info["fFileVersionNumber"] < 2:
        if info.get("nOperationMode") == _EPISODIC:
            note("The commands of ABF 1 are not read. Give any stimuli with --events FILE.")
        return reading
    if info["protocol"]["nOperationMode"] != _EPISODIC:
        return reading
    if info["protocol"]["nDigitalEnable"]:
        note("The digital outputs are not read. If they drove a light, give it with --events FILE.")
    outputs = _outputs(info)
    names = [str(name) for name in io.header["signal_channels"]["name"]]
    stated = {n: c for n, c in (reading.stimulus or {}).items() if c in outputs}
    pairs = of_nodes(stated, names, "stimulus") or _pairs(info, outputs, names, reading)
    if not pairs:
        return reading
    neo = neuro_module("neo")
    like = segments[0].analogsignals[0]
    require_room(len(segments) * like.shape[0] * len(names), "Save fewer sweeps.")
    for sweep, segment in enumerate(segments):
        like = segment.analogsignals[0]
        traces = [_waveform(info, outputs[name], sweep, like.shape[0]) for name in pairs.values()]
        signal = neo.AnalogSignal(
            np.column_stack(traces),
            units="dimensionless",
            sampling_rate=like.sampling_rate,
            t_start=like.t_start,
            name="stimulus",
            array_annotations={"channel_names": np.array(list(pairs))},
        )
        segment.analogsignals.append(signal)
    rest = {n: c for n, c in (reading.stimulus or {}).items() if n not in stated}
    reading.take("stimulus")
    return replace(reading, stimulus=rest)


def _outputs(info: Mapping[str, Any]) -> dict[str, int]:
    """The outputs that play a waveform which can be drawn from its epochs, by name."""
    outputs = {}
    for number, output in enumerate(info["listDACInfo"]):
        name = output["DACChNames"].decode(errors="replace").strip()
        epochs = _epochs(info, number)
        if not output["nWaveformEnable"] or not output["nWaveformSource"]:
            continue
        plain = all(epoch["nEpochType"] in (_STEP, _RAMP, _TRAIN) for epoch in epochs)
        varied = info["protocol"]["nAlternateDACOutputState"] or output["nInterEpisodeLevel"]
        listed = info["sections"]["UserListSection"]["llNumEntries"]
        if output["nWaveformSource"] != _FROM_EPOCHS or varied or listed or not plain:
            note(
                f"Left out the command '{name}', which is not made of steps, ramps and pulses "
                "alone. Name a channel that recorded it with --stimulus-column NODE=NAME."
            )
        elif any(
            epoch["fEpochLevelInc"] or epoch["fEpochInitLevel"] != output["fDACHoldingLevel"]
            for epoch in epochs
        ):
            outputs[name] = number
    return outputs


def _pairs(
    info: Mapping[str, Any], outputs: Mapping[str, int], names: list[str], reading: Reading
) -> dict[str, str]:
    """The file does not say which cell an output drove, but it may leave little doubt."""
    if not outputs or reading.stimulus:
        return {}
    inputs = {item["nADCNum"]: name for item, name in zip(info["listADCInfo"], names, strict=True)}
    if len(outputs) == 1 and (len(names) == 1 or reading.site):
        pairs = of_nodes({reading.site or names[0]: next(iter(outputs))}, names, "stimulus")
    elif set(inputs) == set(outputs.values()):
        pairs = {inputs[number]: name for name, number in outputs.items()}
    else:
        note(
            f"Left out the command {listing(outputs)}, assigned to no node. Say which channel each "
            "drove with --stimulus-column NODE=COMMAND (stimulus=)."
        )
        return {}
    note(
        f"Took the commands, less their holding levels, as stimuli: "
        f"{', '.join(f'{command!r} at {node!r}' for node, command in pairs.items())}. To pair them "
        "otherwise, use --stimulus-column NODE=COMMAND (stimulus=)."
    )
    return pairs


def _epochs(info: Mapping[str, Any], output: int) -> list[Any]:
    epochs = info["dictEpochInfoPerDAC"].get(output, {})
    return [epochs[k] for k in sorted(epochs) if epochs[k]["nEpochType"] != _OFF]


def _waveform(info: Mapping[str, Any], output: int, sweep: int, samples: int) -> Floats:
    holding = info["listDACInfo"][output]["fDACHoldingLevel"]
    trace, start, before = np.zeros(samples), samples // _LEAD, 0.0
    for epoch in _epochs(info, output):
        level = epoch["fEpochInitLevel"] + sweep * epoch["fEpochLevelInc"] - holding
        length = max(epoch["lEpochInitDuration"] + sweep * epoch["lEpochDurationInc"], 0)
        elapsed = np.arange(max(min(length, samples - start), 0))
        values = np.full(len(elapsed), level)
        if epoch["nEpochType"] == _RAMP:
            values = before + (level - before) * elapsed / max(length - 1, 1)
        elif epoch["nEpochType"] == _TRAIN:
            on = elapsed % max(epoch["lEpochPulsePeriod"], 1) < epoch["lEpochPulseWidth"]
            values = np.where(on, level, before)
        trace[start : start + len(values)] = values
        start, before = start + length, level
    return trace
