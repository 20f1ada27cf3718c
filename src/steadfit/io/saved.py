"""Saved models: JSON with a kind, a version and a checksum. Opening one runs no code."""

import hashlib
import json
from pathlib import Path
from typing import Any

from steadfit.core.errors import InputError
from steadfit.io.output import check_output, writing
from steadfit.io.text import read_bytes


def _checksum(document: dict[str, Any]) -> str:
    content = {key: value for key, value in document.items() if key != "checksum"}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def write_document(path: str | Path, kind: str, version: int, content: dict[str, Any]) -> None:
    check_output(path, ())
    document = {"format": kind, "format_version": version, **content}
    document["checksum"] = _checksum(document)
    with writing(path) as partial:
        partial.write_text(json.dumps(document, allow_nan=False) + "\n", encoding="utf-8")


def damaged(path: str | Path, sign: str) -> InputError:
    return InputError(f"{path} is damaged, or is not a saved model: {sign}. Fit again with --save.")


def read_document(path: str | Path, kinds: dict[str, int]) -> dict[str, Any]:
    """`kinds` gives the newest version of each format."""
    content = read_bytes(path)
    try:
        document = json.loads(content)
    except (ValueError, RecursionError):
        raise damaged(path, "it is not whole JSON") from None
    version = document.get("format_version") if isinstance(document, dict) else None
    if not isinstance(version, int) or str(document.get("format")) not in kinds:
        raise damaged(path, f"it does not say that its format is {' or '.join(kinds)}")
    newest = kinds[document["format"]]
    if version > newest:
        raise InputError(
            f"{path} was saved by a newer steadfit, in format version {version}; this one reads "
            f"up to version {newest}. Upgrade steadfit."
        )
    if document.get("checksum") != _checksum(document):
        raise damaged(path, "it has changed since it was saved")
    return dict(document)
