"""The formats of acquisition systems, which Neo parses."""

from pathlib import Path
from typing import Any

import xarray as xr

from clinc._base.errors import ClincError
from clinc._base.machine import require_room
from clinc.io.recordings import abf
from clinc.io.variables import refusing_damage
from clinc.recording.listed_stimuli import listed_epochs, with_listed
from clinc.recording.measured.neo import neo_dataset, neuro_module
from clinc.recording.measured.reading import Reading

# Neo has more, which unpickle or evaluate a file, fetch a program, or need options of their own.
_BY_SUFFIX = {
    suffix: io
    for io, suffixes in {
        "AxonIO": "abf",
        "AxographIO": "axgd axgx",
        "AxonaIO": "set",
        "BiocamIO": "brw",
        "BlackrockIO": "nev ns1 ns2 ns3 ns4 ns5 ns6",
        "BrainVisionIO": "vhdr",
        "BrainwareDamIO": "dam",
        "BrainwareF32IO": "f32",
        "BrainwareSrcIO": "src",
        "CedIO": "smrx",
        "EDFIO": "edf",
        "ElanIO": "eeg",
        "IgorIO": "ibw pxp",
        "IntanIO": "rhd rhs",
        "MicromedIO": "trc",
        "NeuroExplorerIO": "nex",
        "NixIOFr": "nix",
        "PlexonIO": "plx",
        "RawMCSIO": "raw",
        "Spike2IO": "smr",
        "SpikeGadgetsIO": "rec",
        "WinEdrIO": "edr",
        "WinWcpIO": "wcp",
    }.items()
    for suffix in suffixes.split()
}
_IN_FOLDERS = {
    suffix: io
    for io, suffixes in {
        "AlphaOmegaIO": "mpx",
        "NeuralynxIO": "ncs nse nst ntt",
        "OpenEphysBinaryIO": "oebin",
        "OpenEphysIO": "continuous",
        "SpikeGLXIO": "meta",
        "TdtIO": "tsq",
    }.items()
    for suffix in suffixes.split()
}
_OF_MANY_FORMATS = {"raw", "rec", "set", "eeg", "src", "trc"}
_DEEPEST = 4  # Open Ephys keeps a recording so many folders down


def io_of(path: Path) -> str | None:
    """The name of Neo's reader for a file or folder, if it has one."""
    if path.is_dir():
        for depth in range(_DEEPEST):
            suffixes = {file.suffix[1:].lower() for file in path.glob("*/" * depth + "*.*")}
            if found := sorted(suffixes & _IN_FOLDERS.keys()):
                return _IN_FOLDERS[found[0]]
        return None
    if not path.is_file():  # a pipe can be read only once
        return None
    with path.open("rb") as file:
        start = file.read(2**12)
    suffix = path.suffix[1:].lower()
    if start[:4] in (b"ABF2", b"ABF ") and b"\0" in start:
        return "AxonIO"
    if suffix in ("dat", "lfp", "xml") and all(
        path.with_suffix(other).is_file() for other in (".xml", path.suffix.replace("xml", "dat"))
    ):
        return "NeuroScopeIO" if suffix == "xml" or b"\0" in start else None
    if path.name.endswith(".xdat.json"):
        return "NeuroNexusIO"
    if suffix == "bin" and path.with_suffix(".meta").is_file():
        return "SpikeGLXIO"
    if suffix in _OF_MANY_FORMATS and b"\0" not in start and not path.with_suffix(".bin").exists():
        return None
    return _BY_SUFFIX.get(suffix) or _IN_FOLDERS.get(suffix)


def read(path: Path, reading: Reading, name: str | None = None) -> xr.Dataset:
    """A segment, such as a sweep, is a trial."""
    name = name or io_of(path) or ""
    kind = getattr(neuro_module("neo").io, name, None)
    if kind is None:
        raise ClincError(f"This needs {name}, which a newer Neo has: pip install -U neo.")
    in_folder = name in _IN_FOLDERS.values() and path.is_file()
    with refusing_damage(path, name.removesuffix("IO")):
        try:
            io = kind(str(path.parent if in_folder else path))
        except ImportError as error:
            raise ClincError(f"Neo needs another package for this format: {error}.") from None
        block = _block(io, name)
        if name == "AxonIO":
            reading = abf.add_commands(io, block, reading)
        return with_listed(neo_dataset(block, reading), listed_epochs(block), reading)


def _block(io: Any, name: str) -> Any:
    """With the values still on disk, if the reader can leave them there."""
    if not io.support_lazy:
        blocks = io.read()
    else:
        require_room(100.0 * sum(io.header["nb_segment"]), "Split it.", "The list of segments")
        blocks = [io.read_block(block_index=k, lazy=True) for k in range(io.block_count())]
    if len(blocks) != 1:
        raise ClincError(
            f"There are {len(blocks)} experiments. Read one with neo.io.{name}, and pass its block "
            "to Recording.from_neo."
        )
    return blocks[0]
