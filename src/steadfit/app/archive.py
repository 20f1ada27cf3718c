"""A project as one file to hand on: a zip archive with project.json and the data as they came."""

import hashlib
import io
import json
import secrets
import zipfile
import zlib
from collections.abc import Iterator

from steadfit.app.guard import MOST_BYTES, MOST_PROJECT_BYTES
from steadfit.app.project import Data, State, file_name, project_of
from steadfit.app.store import DiskError, Store
from steadfit.core.errors import InputError
from steadfit.core.version import VERSION
from steadfit.io.saved import Format

FORMAT, SUFFIX = Format("steadfit-project", 1), ".steadfit"
_INDEX = "project.json"
_MOST_UNPACKED = 4 * 2**30


def _member(data: Data) -> str:
    return f"data/{data.blob[:16]}/{file_name(data.name)}"


def _without_removed(state: State) -> State:
    """What was removed must not reach a colleague."""
    kept = {
        part: {key: own for key, own in state.get(part, {}).items() if not own.get("removed")}
        for part in ("data", "analyses")
    }
    return state | kept


def packed(store: Store, key: str) -> bytes:
    state, content = _without_removed(store.head(key).state), io.BytesIO()
    members = {_member(own): own.blob for own in project_of(state).data.values() if own.blob}
    index = {"format": FORMAT.name, "format_version": FORMAT.version, "version": VERSION}
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_INDEX, json.dumps(index | {"project": state}, indent=1))
        for name, blob in members.items():
            archive.writestr(name, store.blob(key, blob))
    if content.tell() > MOST_PROJECT_BYTES:
        raise InputError(
            f"A project's file holds up to {MOST_PROJECT_BYTES >> 20} MB. Remove some data."
        )
    return content.getvalue()


def _read(archive: zipfile.ZipFile, name: str) -> bytes:
    if archive.getinfo(name).file_size > (4 if name == _INDEX else 1) * MOST_BYTES:
        raise ValueError(f"{name} is too large")
    return archive.read(name)


def _blobs(archive: zipfile.ZipFile, state: State) -> Iterator[bytes]:
    for data in (own for own in project_of(state).data.values() if own.blob):
        if hashlib.sha256(content := _read(archive, _member(data))).hexdigest() != data.blob:
            raise ValueError(f"{data.name} has changed since it was saved")
        yield content


class _NewerError(InputError):
    pass


def unpacked(store: Store, content: bytes, source: str) -> str:
    """The key of a new project, so that no work is replaced."""
    key = secrets.token_hex(8)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(part.file_size for part in archive.infolist()) > _MOST_UNPACKED:
                raise ValueError("it is too large when unpacked")
            index = json.loads(_read(archive, _INDEX))
            if index["format"] != FORMAT.name:
                raise ValueError("it names another format")
            if index["format_version"] > FORMAT.version:
                raise _NewerError(
                    f"{source} was saved by a newer steadfit, in format version "
                    f"{index['format_version']}; this one reads up to version {FORMAT.version}. "
                    "Upgrade steadfit."
                )
            store.create(key, index["project"], _blobs(archive, index["project"]))
    except (_NewerError, DiskError):
        raise
    except (
        *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
        *(LookupError, TypeError, ValueError),
    ) as error:
        sign = str(error.args[0] if error.args else error).rstrip(".")
        raise InputError(
            f"{source} is damaged, or is not a project: {sign}. Ask for a new copy."
        ) from None
    return key
