"""A file's bytes as lines of text."""

import codecs
import contextlib
import os
import re
import sys
from pathlib import Path

from steadfit.core.errors import InputError
from steadfit.core.inputs import note_input
from steadfit.io.limits import MOST_BYTES, within

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or another zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"%PDF-": "a PDF document",
    b"\x1f\x8b": "a gzip archive",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"PCFFGRA4": "a binary Prism file, which Prism can save as .pzfx",
}
_CONTROLS = re.compile(r"[\x01-\x08\x0e-\x19]")


def source_name(path: str | Path) -> str:
    return "standard input" if path == "-" else str(path)


def read_bytes(path: str | Path) -> bytes:
    note_input(path)
    try:
        with contextlib.nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:  # noqa: PTH123
            size = 0 if path == "-" else os.fstat(file.fileno()).st_size
            pieces: list[bytes] = []
            total = 0
            # A pipe does not say how long it is.
            while max(size, total) <= MOST_BYTES and (
                piece := file.read(max(size - total, 1 << 20))
            ):
                pieces.append(piece)
                total += len(piece)
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check its name and its folder.") from None
    except PermissionError as error:  # which is also how Windows refuses a folder
        cause = "it is a folder" if Path(path).is_dir() else error.strerror
        raise InputError(
            f"Cannot read {path}: {cause}. If another program holds it, close it there."
        ) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {reason}. Name a readable file.") from None
    way_out = "Split it, or save its numbers as a .npy array."
    within(max(size, total), MOST_BYTES, "bytes", source_name(path), way_out)
    content = b"".join(pieces)
    note_input(path, content)
    return content


def _decoded(content: bytes, source: str, given: str | None) -> str:
    if given:
        try:
            return content.decode(given).lstrip("\ufeff")
        except ValueError:
            raise InputError(f"{source} is not in {given}. Choose another --encoding.") from None
    encodings = [name for mark, name in _MARKS if content.startswith(mark)][:1]
    head = content[:400]
    if not encodings and head.count(0) > len(head) // 3:
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    kind = next((kind for mark, kind in _NOT_TEXT.items() if content.startswith(mark)), None)
    for encoding in () if kind else encodings or ("utf-8-sig", "cp1252", "latin-1"):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError as error:
            if encodings and error.end == len(content):
                raise InputError(f"{source} is cut short within a letter. Save it again.") from None
            continue
        if "\0" not in text and len(_CONTROLS.findall(text, 0, 2000)) < 20:
            return text
    raise InputError(f"{source} is {kind or 'a binary file'}, not a text table. Save it as CSV.")


def decode(content: bytes, source: str, encoding: str | None = None) -> str:
    """Every line of the text ends in a plain line feed."""
    text = _decoded(content, source, encoding).rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def read_text(path: str | Path) -> str:
    return decode(read_bytes(path), source_name(path))
