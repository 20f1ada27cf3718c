"""A project's data as the files that a command reads."""

import hashlib
from collections.abc import Iterable, Sequence
from pathlib import PurePath
from typing import NamedTuple

from steadfit.app.layouts import layout_file
from steadfit.app.project import Data, file_name
from steadfit.core.options import taken
from steadfit.io.options import ReadOptions
from steadfit.io.sheets import content_of, sheets_in
from steadfit.io.workbook import is_workbook


class Maker(NamedTuple):
    """How a result's file is made."""

    commands: Sequence[Sequence[str]]  # the words of each
    files: Sequence["File"]  # that those start from


class File(NamedTuple):
    key: str  # of its data in the project
    name: str
    content: bytes
    digest: str
    is_made: bool = False  # in the app, so that the user has no such file yet
    maker: Maker | None = None


def file_of(key: str, name: str, content: bytes) -> File:
    return File(key, name, content, hashlib.sha256(content).hexdigest())


def stored_file(key: str, data: Data, content: bytes) -> File:
    """With changed cells it has another name, so that a copied command cannot mistake the two."""
    path, is_edited = PurePath(file_name(data.name)), any(data.cells.values())
    name = path.name
    if data.wells is not None:
        content = layout_file(data.wells)
    elif is_edited:
        if content:
            name = f"{path.stem} (edited){'.xlsx' if is_workbook(content) else path.suffix}"
        dialect = taken(ReadOptions, vars(data), ["separator", "encoding"])
        sheets = sheets_in(content, data.name, dialect.separator, dialect.encoding)
        sheets = [sheet.changed(data.changes(k)) for k, sheet in enumerate(sheets)]
        content = content_of(sheets, dialect.encoding)
    return file_of(key, name, content)._replace(is_made=is_edited or not data.drop)


def named_apart(files: Iterable[File]) -> list[File]:
    """So that they can lie in one folder."""
    found: dict[str, File] = {}
    for file in files:
        path, count = PurePath(file.name), 1
        while file.name.lower() in found:
            count += 1
            file = file._replace(name=f"{path.stem} ({count}){path.suffix}", is_made=True)
        found[file.name.lower()] = file
    return list(found.values())


def sources(files: Iterable[File]) -> list[File]:
    """These, with those that a result is made from in place of that result."""
    every = (own for file in files for own in (file.maker.files if file.maker else [file]))
    return list({file.name: file for file in every if file.content}.values())
