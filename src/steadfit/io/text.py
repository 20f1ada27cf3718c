"""A file's bytes as lines of text."""

import contextlib
import os
import re
import sys
from pathlib import Path

from charset_normalizer import from_bytes

from steadfit.core.errors import InputError
from steadfit.core.inputs import note_input
from steadfit.io.limits import MOST_BYTES, within

_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252"]
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or another zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"%PDF-": "a PDF document",
    b"\x1f\x8b": "a gzip archive",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"PCFFGRA4": "a binary Prism file, which Prism can save as .pzfx",
}
_OPENING = re.compile(rb"(?:[^\r\n\0]*+\r?\n){1000}+")
_LEAST_OPENING, _LEAST_LONG = 2**18, 2**21  # bytes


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
            while max(size, total) <= MOST_BYTES and (piece := file.read(max(size - total, 2**20))):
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
    for mark, kind in _NOT_TEXT.items():
        if content.startswith(mark):
            raise InputError(f"{source} is {kind}, not a text table. Save it as CSV.")
    # By the default threshold, a table with a few units in its header is too messy to be text.
    found = from_bytes(
        content,
        cp_isolation=_ENCODINGS,
        threshold=1.0,
        preemptive_behaviour=False,
        enable_fallback=False,
    )
    # The library ranks by likeness to prose, and by that a header's µ may lose to Âµ.
    match = min(found, key=lambda match: "utf_8" not in match.could_be_from_charset, default=None)
    text = "\0" if match is None else str(match)
    if "\0" in text or not (text.isascii() or "\n" in text or "\r" in text):
        raise InputError(
            f"{source} is not text in UTF-8, UTF-16 or Windows-1252: it may be binary, or cut "
            "short. Name its encoding with --encoding, or save it as CSV in UTF-8."
        )
    return text


def decode(content: bytes, source: str, encoding: str | None = None) -> str:
    """Every line of the text ends in a plain line feed."""
    text = _decoded(content, source, encoding).rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def opening_of(content: bytes) -> bytes:
    """Enough whole lines of a long file to judge it by. All of any other, and of UTF-16."""
    end = 0
    while len(content) > _LEAST_LONG and (lines := _OPENING.match(content, end)):
        if (end := lines.end()) >= _LEAST_OPENING:
            return content[:end]
    return content


def read_text(path: str | Path) -> str:
    return decode(read_bytes(path), source_name(path))
