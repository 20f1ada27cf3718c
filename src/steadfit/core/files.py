"""Files that appear whole or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def followed(path: str | os.PathLike[str]) -> Path:
    """Where the path's links lead, whether or not anything is there yet."""
    return Path(os.path.realpath(path))


def beside(path: Path) -> Path:
    """A hidden name that is not in use, on the same disk, so that renaming it is one step."""
    return path.with_name(f".{path.stem[:50]}.{os.urandom(4).hex()}{path.suffix}")


def _can_stand_for(new: Path, old: Path) -> bool:
    """A renamed file would lose the old one's other names and its owner."""
    ours, theirs = new.stat(), old.stat()
    return theirs.st_nlink <= 1 and (ours.st_uid, ours.st_gid) == (theirs.st_uid, theirs.st_gid)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path, whose content becomes that of `path` if the block ends without error."""
    if path.exists() and not path.is_file():  # a device or a pipe
        yield path
        return
    target = followed(path)
    partial = beside(target)
    try:
        partial.touch()
        if target.exists():
            shutil.copymode(target, partial)  # first, so that private results are never readable
        yield partial
        if target.exists() and not _can_stand_for(partial, target):
            shutil.copyfile(partial, target)
        else:
            partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def try_writing(path: Path) -> None:
    """Raises OSError if a file cannot be made beside `path`. Permissions alone do not tell."""
    probe = beside(path)
    probe.touch()
    with suppress(OSError):  # a virus scanner may still hold it
        probe.unlink()
