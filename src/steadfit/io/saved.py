"""Saved results: JSON with a format, its version and a checksum. Opening one runs no code."""

import functools
import hashlib
import json
import math
from collections.abc import Mapping
from pathlib import Path
from types import UnionType
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from steadfit.core.errors import InputError
from steadfit.core.native import Floats, Ints
from steadfit.io.output import writing
from steadfit.io.text import read_bytes

if TYPE_CHECKING:
    from cattrs import Converter

_State = TypeVar("_State")
_NOT_FINITE = "$float"  # JSON has no NaN and no infinity, so they are written as {"$float": "nan"}


class Format(NamedTuple):
    name: str
    version: int  # the newest


@functools.cache
def _converter() -> "Converter":
    """Made on first use, since cattrs would slow the start of every command."""
    from cattrs import Converter, cols

    converter = Converter(detailed_validation=False)
    converter.register_structure_hook_factory(
        cols.is_namedtuple,
        lambda kind: cols.namedtuple_dict_structure_factory(kind, converter, False),
    )
    converter.register_unstructure_hook_factory(
        cols.is_namedtuple, lambda kind: cols.namedtuple_dict_unstructure_factory(kind, converter)
    )

    def is_choice(kind: Any) -> bool:
        return isinstance(kind, UnionType) and all(map(cols.is_namedtuple, kind.__args__))

    def by_first_key(content: Any, choice: Any) -> Any:
        (kind,) = (own for own in choice.__args__ if own._fields[0] in content)
        return converter.structure(content, kind)

    converter.register_structure_hook_func(is_choice, by_first_key)
    arrays = {Floats: np.float64, Ints: np.int64, NDArray[np.bool_]: np.bool_}
    converter.register_structure_hook_func(
        lambda kind: kind in arrays, lambda values, kind: np.array([*values], arrays[kind])
    )
    return converter


def unstructured(state: object) -> dict[str, Any]:
    """A record's fields by name, and so on downward. Their names are the stored keys."""
    return dict(_converter().unstructure(state))


def structured(content: Any, kind: type[_State]) -> _State:
    return _converter().structure(content, kind)


def _for_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind in "fiub" and np.isfinite(value).all():
            return value.tolist()
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else {_NOT_FINITE: repr(value)}
    if isinstance(value, Mapping):
        return {key: _for_json(item) for key, item in value.items()}
    return list(map(_for_json, value)) if isinstance(value, list | tuple) else value


def _from_json(item: dict[str, Any]) -> Any:
    is_number = len(item) == 1 and item.get(_NOT_FINITE) in ("nan", "inf", "-inf")
    return float(item[_NOT_FINITE]) if is_number else item


def _checksum(document: dict[str, Any]) -> str:
    content = {key: value for key, value in document.items() if key != "checksum"}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def write_document(path: str | Path, kind: str, version: int, content: dict[str, Any]) -> None:
    document = {"format": kind, "format_version": version, **_for_json(content)}
    document["checksum"] = _checksum(document)
    with writing(path) as partial:
        partial.write_text(json.dumps(document, allow_nan=False) + "\n", encoding="utf-8")


def damaged(path: str | Path, sign: str) -> InputError:
    return InputError(f"{path} is damaged, or is not a saved model: {sign}. Fit again with --save.")


def read_document(path: str | Path, kinds: dict[str, int]) -> dict[str, Any]:
    """`kinds` gives the newest version of each format."""
    content = read_bytes(path)
    try:
        written, document = json.loads(content), json.loads(content, object_hook=_from_json)
        checksum = _checksum(written) if isinstance(written, dict) else None
    except (ValueError, RecursionError):
        raise damaged(path, "it is not whole JSON") from None
    version = document.get("format_version") if isinstance(document, dict) else None
    if not isinstance(version, int) or version < 1 or str(document.get("format")) not in kinds:
        raise damaged(path, "it names no format of steadfit's")
    newest = kinds[document["format"]]
    if version > newest:
        raise InputError(
            f"{path} was saved by a newer steadfit, in format version {version}; this one reads "
            f"up to version {newest}. Upgrade steadfit."
        )
    if document.get("checksum") != checksum:
        raise damaged(path, "it has changed since it was saved")
    return dict(document)
