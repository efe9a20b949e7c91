"""Telling a connectome's format from its first bytes."""

import gzip
import re
import zlib
from collections.abc import Iterable
from pathlib import Path

from clinc._base.errors import ClincError
from clinc.io.sheets import format_of, zip_members
from clinc.io.text import require_file
from clinc.io.variables import container_of

_HEAD = 2**14
_XML = rb"\s*(?=<)(?s:.*?)"
_OURS = {
    "Matrix Market": rb"(?i)\s*%%?MatrixMarket",
    "GraphML": _XML + rb"<graphml[\s>]",
    "GEXF": _XML + rb"<gexf[\s>]",
    "GML": rb"(?:\s*(?:#|Creator\b|Version\b).*\n)*\s*graph\s*\[",
    "Pajek": rb"(?i)(?:\s*(?:%|\*network\b).*\n)*\s*\*vertices\s+\d",
    "NetworkX": rb"(?:#.*\n)*[^\n{]+[ \t,]\{(?:'[^\n]*)?\}\r?(?:\n|$)",
}
_EXPORT = "Export its connections as a table with the columns pre, post and weight"
_UNPACK = "Unpack it; of compressed files, gzip is read"
_FETCH = "Download the file itself"
# Each with what marks it, and the remedy.
_OTHERS = {
    "NeuroML": (_XML + rb"<neuroml[\s>]", f"{_EXPORT}, as libNeuroML can"),
    "LEMS": (_XML + rb"<Lems[\s>]", _EXPORT),
    "a web page": (rb"(?i)\s*<(!doctype html|html[\s>])", _FETCH),
    "XML, but neither GraphML nor GEXF": (rb"\s*<\?xml", _EXPORT),
    "a SONATA configuration": (rb'\s*\{(?s:.*?)"(networks|manifest|edges_file)"\s*:', _EXPORT),
    "a SONATA table of types": (rb"(.* )?(edge|node)_type_id ", _EXPORT),
    "JSON": (rb'\s*(\[\s*)?(\{\s*"[^"]*"\s*:|\[\s*(\[|"|-?\d+[.\d]*\s*,))', _EXPORT),
    "Graphviz DOT": (rb"\s*(strict\s+)?(di)?graph\b[^\n{,]*\s*\{", "Save the graph as GraphML"),
    "a graph-tool file": (rb"\xe2\x9b\xbe gt", "Save the graph as GraphML"),
    "a Python pickle, which is unsafe to load": (rb"\x80[\x02-\x05]", _EXPORT),
    "R data": (rb"RD[XA][23]\n|X\n\0\0\0", "Save the table or matrix with write.csv"),
    "an SQLite database": (rb"SQLite format 3\0", _EXPORT),
    "a tractogram": (rb"TRACK\0|mrtrix tracks", "Count its streamlines into a matrix"),
    "a NIfTI or CIFTI image": (rb"(?s).{344}n\+1\0|.{4}n\+2\0", "Save the matrix as CSV"),
    "a PDF": (rb"%PDF-", "Get the table as CSV or xlsx"),
    "a Git LFS pointer": (rb"version https://git-lfs", _FETCH),
    "compressed with bzip2, xz, zstd or 7z": (rb"BZh\d1AY|\xfd7zXZ|\(\xb5/\xfd|7z\xbc", _UNPACK),
    "a tar archive": (rb"(?s).{257}ustar[\0 ]", _UNPACK),
}
_BY_ENDING = {".graphml": "GraphML", ".gexf": "GEXF", ".gml": "GML", ".mat": "MATLAB"}


def connectome_format(path: Path) -> str:
    """The name of a format that clinc reads; 'table' for any grid of cells. Others are refused."""
    if is_tvb(member.name for member in _beside(path)):
        return "TVB"
    require_file(path)
    if not path.is_file():  # a pipe can be read only once
        return "table"
    head = _head(path)
    if head.startswith(b"PK\3\4") and is_tvb(zip_members(path)):
        return "TVB"
    if kind := container_of(path):
        return kind
    if (kind := format_of(path)) != "text":
        return kind if kind == "NumPy" else "table"
    if kind := next((name for name, mark in _OURS.items() if re.match(mark, head)), ""):
        return kind
    for name, (mark, remedy) in _OTHERS.items():
        if re.match(mark, head):
            raise not_read(path, name, remedy)
    # MATLAB's save -ascii writes plain text, under the same ending.
    is_text = b"\0" not in head and path.suffix.lower() == ".mat"
    return "table" if is_text else _BY_ENDING.get(path.suffix.lower(), "table")


def not_read(path: Path, name: str, remedy: str = _EXPORT) -> ClincError:
    """The error for a format that is known, but not read."""
    return ClincError(f"{path} is {name}, and clinc does not read that. {remedy}.")


def is_tvb(names: Iterable[str]) -> bool:
    """Whether these are the files of The Virtual Brain's connectivity."""
    stems = {Path(name).name.partition(".txt")[0] for name in names if ".txt" in name}
    return "weights" in stems and bool(stems & {"centres", "centers", "tract_lengths"})


def _beside(path: Path) -> list[Path]:
    """The files of what may be an unpacked archive of TVB."""
    if path.is_dir():
        return list(path.glob("*.txt*"))
    return list(path.parent.glob("*.txt*")) if path.name == "weights.txt" and path.exists() else []


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            head = stream.read(_HEAD)
    except (OSError, EOFError, zlib.error) as error:
        raise ClincError(f"Cannot read {path}: {error}.") from None
    if head[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return head.decode("utf-16", "replace").encode()
    return head.removeprefix(b"\xef\xbb\xbf")
