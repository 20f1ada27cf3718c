"""A file's bytes as lines of text."""

import codecs
import sys
from pathlib import Path

from steadfit.core.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or another zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
}


def source_name(path: str | Path) -> str:
    return "standard input" if path == "-" else str(path)


def read_bytes(path: str | Path) -> bytes:
    try:
        return sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check its name and its folder.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {reason}. Name a readable file.") from None


def decode(content: bytes, source: str) -> str:
    encodings = [name for mark, name in _MARKS if content.startswith(mark)][:1]
    head = content[:400]
    if not encodings and head.count(0) > len(head) // 3:
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    kind = next((kind for mark, kind in _NOT_TEXT.items() if content.startswith(mark)), None)
    for encoding in () if kind else encodings or ("utf-8-sig", "cp1252", "latin-1"):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.rstrip("\x1a")
    raise InputError(f"{source} is {kind or 'a binary file'}, not a text table. Save it as CSV.")
