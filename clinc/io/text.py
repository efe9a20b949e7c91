"""Text files in whatever encoding they were saved."""

import codecs
import gzip
import re
import unicodedata
import zlib
from pathlib import Path

import charset_normalizer

from clinc._base.errors import ClincError, note

MAX_TEXT_BYTES = 2**31
_BLOCK = 2**24
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY = {
    b"PK\x03\x04": "a workbook or zip",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x89HDF": "HDF5 or netCDF",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"MATLAB 7.3 MAT": "a MATLAB file",
}
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")


def require_file(path: Path) -> None:
    """Refuse a path that is not a file to read."""
    if path.is_dir():
        raise ClincError(f"{path} is a folder. Give the name of a file.")
    if not path.exists():
        raise ClincError(f"No file {path}. Check the name and the working folder.")


def read_text(path: Path) -> str:
    """The text of a file, gzipped or not, with ``\\n`` line ends and composed accents."""
    data = read_bytes(path)
    for start, kind in _BINARY.items():
        if data.startswith(start):
            raise ClincError(
                f"{path} is {kind}, not text. Check the order of the arguments, or save it as text."
            )
    try:
        text = _decode(data, path)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise ClincError(f"{path} is not text in a known encoding. Save it as UTF-8.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").rstrip("\x1a"))


def read_bytes(path: Path) -> bytearray:
    """The content of a file, gzipped or not."""
    require_file(path)
    try:
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            too_large = path.stat().st_size > MAX_TEXT_BYTES
            data = bytearray()
            while not too_large and (block := stream.read(_BLOCK)):
                data += block
                too_large = len(data) > MAX_TEXT_BYTES
                if len(data) == 16 * _BLOCK and stream is not file and path.is_file():
                    too_large = _unpacks_too_far(path)
    except (OSError, EOFError, zlib.error) as error:
        raise ClincError(f"Cannot read {path}: {error}.") from None
    if too_large:
        raise ClincError(
            f"{path} holds more than {MAX_TEXT_BYTES / 2**30:g} GiB of text. Split it, or load it "
            "in Python and pass the arrays."
        )
    return data


def _unpacks_too_far(path: Path) -> bool:
    """A gzip file does not state its size, so unpack it once without keeping anything."""
    with gzip.open(path) as stream:
        return stream.seek(MAX_TEXT_BYTES + 1) > MAX_TEXT_BYTES


def _decode(data: bytearray, path: Path) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > min(len(data), 2000) / 4:
        return data.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return data.decode()
    except UnicodeDecodeError:
        lenient = data.decode(errors="replace")
    if len(re.findall(r"[^\0-\x7f\ufffd]", lenient)) > lenient.count("\ufffd"):
        line = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
        raise ClincError(f"{path}, line {line}: a stray byte in UTF-8 text. Retype that line.")
    # Lone accented letters fit many code pages, and then the commonest is the best guess.
    foreign = _NOT_WESTERN.search(data)
    guess = charset_normalizer.from_bytes(bytes(data)).best() if foreign else None
    encoding = guess.encoding if guess else "cp1252"
    text = data.decode(encoding)
    example = next((word for word in text.replace(",", " ").split() if not word.isascii()), "")
    note(
        f"{path} does not state its encoding, so it was read as {encoding}, giving "
        f"'{example[:40]}'. If that is wrong, save it as UTF-8."
    )
    return text
