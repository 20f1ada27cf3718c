"""The files that a piece of work reads, so that no output replaces one and a report names them."""

import contextlib
import hashlib
import os
from collections.abc import Collection, Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from steadfit.core.errors import InputError


class InputFile(NamedTuple):
    name: str  # as it was given
    path: str  # where that led when it was read; "-" is standard input
    stamp: tuple[int, int] | None = None  # its size and time then
    sha256: str | None = None  # of what can be read only once

    def checksum(self) -> str:
        """Worked out on demand, since a stack is large. A folder's is that of its files by name."""
        if self.sha256 is not None:
            return self.sha256
        digest, path = hashlib.sha256(), Path(self.path)
        with contextlib.suppress(OSError):
            if _stamp(path) == self.stamp:
                for part in filter(Path.is_file, [path, *sorted(path.rglob("*"))]):
                    with part.open("rb") as file:
                        hashlib.file_digest(file, lambda: digest)
                return digest.hexdigest()
        return "unknown, since the file has changed"


_RECORD: ContextVar[dict[str, InputFile] | None] = ContextVar("record", default=None)
_SEALS: list[Collection[str]] = []  # for the whole process, since a thread gets no context


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@contextlib.contextmanager
def recording() -> Iterator[dict[str, InputFile]]:
    """Gathers by name the files that the block reads."""
    record: dict[str, InputFile] = {}
    token = _RECORD.set(record)
    try:
        yield record
    finally:
        _RECORD.reset(token)
        note_again(record.values())


def note_again(files: Iterable[InputFile]) -> None:
    """For files that were read earlier, and are put to use now."""
    if (record := _RECORD.get()) is not None:
        record.update((file.name, file) for file in files)


@contextlib.contextmanager
def sealed(names: Collection[str]) -> Iterator[None]:
    """Meanwhile only the files of these names can be read."""
    _SEALS.append(names)
    try:
        yield
    finally:
        _SEALS.pop()


def _is_allowed(name: str) -> bool:
    return not _SEALS or name in _SEALS[-1]


def names_a_file(text: str) -> bool:
    """For a value that may also be a column or a formula, and so too long or odd for a path."""
    return _is_allowed(text) and os.path.exists(text) and not os.path.isdir(text)  # noqa: PTH110, PTH112


def note_input(path: str | os.PathLike[str], content: bytes | None = None) -> None:
    """Every reader calls this. What is no file's name is passed over."""
    name = os.fspath(path)
    if not _is_allowed(name):
        raise InputError(f"The app opens no file by its name. Add {name} to the project.")
    sha256 = None
    with contextlib.suppress(OSError, ValueError):
        if content is not None and (name == "-" or not Path(name).is_file()):
            sha256 = hashlib.sha256(content).hexdigest()
        if name == "-":
            note_again([InputFile(name, name, None, sha256)])
        elif name:
            note_again([InputFile(name, os.path.realpath(name), _stamp(Path(name)), sha256)])
