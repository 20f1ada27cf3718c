"""The projects' folder. Each project is an SQLite database, so an edit is whole or absent."""

import contextlib
import hashlib
import json
import re
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from steadfit.app.project import State, difference, patched, project_of
from steadfit.core.errors import InputError

VERSION = 1
_APPLICATION = int.from_bytes(b"stfi")
_KEY, _SUFFIX = re.compile(r"[0-9a-f]{16}"), ".sqlite"
_MOST_STEPS, _MOST_REMEMBERED = 500, 5000
_TABLES = f"""
    PRAGMA application_id = {_APPLICATION};
    PRAGMA user_version = {VERSION};
    CREATE TABLE head (revision INTEGER NOT NULL, state TEXT NOT NULL);
    INSERT INTO head VALUES (0, '{{}}');
    CREATE TABLE steps (number INTEGER PRIMARY KEY, series TEXT, undo TEXT, redo TEXT, is_undone);
    CREATE TABLE applied (number INTEGER PRIMARY KEY, edit TEXT UNIQUE);
    CREATE TABLE blobs (sha256 TEXT PRIMARY KEY, content BLOB NOT NULL)
"""


class DiskError(InputError):
    """Nothing was changed, and the same may work later."""


class Edit(NamedTuple):
    key: str  # one that is sent again changes nothing
    patch: State
    series: str = ""  # edits that follow one another under this name are undone together
    is_first: bool = False  # of a new project


class Head(NamedTuple):
    revision: int
    state: State
    can_undo: bool
    can_redo: bool


def _head(db: sqlite3.Connection) -> Head:
    revision, state = db.execute("SELECT revision, state FROM head").fetchone() or (0, "")
    undone = {is_undone for (is_undone,) in db.execute("SELECT DISTINCT is_undone FROM steps")}
    return Head(revision, json.loads(state), 0 in undone, 1 in undone)


def _move(db: sqlite3.Connection, state: State) -> Head:
    db.execute("UPDATE head SET revision = revision + 1, state = ?", [json.dumps(state)])
    return _head(db)


def _keep(db: sqlite3.Connection, content: bytes) -> str:
    name = hashlib.sha256(content).hexdigest()
    db.execute("INSERT OR REPLACE INTO blobs VALUES (?, ?)", [name, content])
    return name


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def _path(self, key: str) -> Path:
        """A request gives only the key, so it can name no other place."""
        if not _KEY.fullmatch(key):
            raise InputError("There is no such project.")
        return self.folder / f"{key}{_SUFFIX}"

    def _damaged(self, key: str, sign: object) -> InputError:
        return InputError(f"{self._path(key)} is damaged: {sign}. It is left as it is.")

    def _check(self, db: sqlite3.Connection, key: str, may_be_new: bool) -> None:
        pragmas = "application_id", "user_version", "schema_version"
        kind, version, tables = (db.execute(f"PRAGMA {name}").fetchone()[0] for name in pragmas)
        if may_be_new and not tables:
            for statement in _TABLES.split(";"):
                db.execute(statement)
        elif kind != _APPLICATION:
            raise self._damaged(key, "it is no project of steadfit's")
        elif version > VERSION:
            raise InputError(
                f"{self._path(key)} was saved by a newer steadfit, in format version {version}; "
                f"this one reads up to version {VERSION}. Upgrade steadfit."
            )

    @contextlib.contextmanager
    def _open(self, key: str, mode: str = "r") -> Iterator[sqlite3.Connection]:
        """One transaction, to read ("r"), to write ("w"), or to write what may be new ("c")."""
        path = self._path(key)
        if mode != "c" and not path.exists():
            raise InputError("There is no such project. It may have been deleted.")
        try:
            with contextlib.closing(sqlite3.connect(path, 30, isolation_level=None)) as db, db:
                db.execute("BEGIN" if mode == "r" else "BEGIN IMMEDIATE")
                self._check(db, key, mode == "c")
                yield db
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_ERROR:
                raise self._damaged(key, error) from None
            raise DiskError(
                f"Cannot use {self.folder}: {error}. The disk may be full. The last good copy "
                "of the project is kept."
            ) from None
        except (sqlite3.DatabaseError, json.JSONDecodeError) as error:
            raise self._damaged(key, error) from None

    def head(self, key: str, *, checks: bool = False) -> Head:
        """With `checks`, every page of the file is looked at."""
        with self._open(key) as db:
            head = _head(db)
            if checks and (fault := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise self._damaged(key, " ".join(fault.split()))
        try:
            if checks:
                project_of(head.state)
        except InputError as error:
            raise self._damaged(key, error) from None
        return head

    def revision(self, key: str) -> int:
        with self._open(key) as db:
            return int(db.execute("SELECT revision FROM head").fetchone()[0])

    def apply(self, key: str, edit: Edit) -> Head:
        with self._open(key, "c" if edit.is_first else "w") as db:
            head = _head(db)
            if not db.execute(
                "INSERT OR IGNORE INTO applied VALUES (NULL, ?)", [edit.key]
            ).rowcount:
                return head
            before, after = head.state, patched(head.state, edit.patch)
            try:
                project_of(after)
            except InputError as error:
                raise InputError(f"That change does not fit the project: {error}.") from None
            if after == before:
                return head
            db.execute("DELETE FROM steps WHERE is_undone")
            last = db.execute("SELECT * FROM steps ORDER BY number DESC LIMIT 1").fetchone()
            if last and edit.series and last[1] == edit.series and not head.can_redo:
                before = patched(before, json.loads(last[2]))
                db.execute("DELETE FROM steps WHERE number = ?", [last[0]])
            both = json.dumps(difference(after, before)), json.dumps(difference(before, after))
            db.execute("INSERT INTO steps VALUES (NULL, ?, ?, ?, 0)", [edit.series, *both])
            for table, most in (("steps", _MOST_STEPS), ("applied", _MOST_REMEMBERED)):
                newest = f"(SELECT max(number) FROM {table})"
                db.execute(f"DELETE FROM {table} WHERE number <= {newest} - {most}")
            return _move(db, after)

    def step(self, key: str, *, is_back: bool) -> Head:
        """Undoes or redoes one."""
        found = (
            "SELECT number, undo FROM steps WHERE NOT is_undone ORDER BY number DESC"
            if is_back
            else "SELECT number, redo FROM steps WHERE is_undone ORDER BY number"
        )
        with self._open(key, "w") as db:
            if not (step := db.execute(found).fetchone()):
                return _head(db)
            db.execute("UPDATE steps SET is_undone = ? WHERE number = ?", [is_back, step[0]])
            return _move(db, patched(_head(db).state, json.loads(step[1])))

    def keep(self, key: str, content: bytes) -> str:
        """Gives its SHA-256."""
        with self._open(key, "w") as db:
            return _keep(db, content)

    def blob(self, key: str, name: str) -> bytes:
        with self._open(key) as db:
            found = db.execute("SELECT content FROM blobs WHERE sha256 = ?", [name]).fetchone()
        if (
            not found
            or not isinstance(found[0], bytes)
            or hashlib.sha256(found[0]).hexdigest() != name
        ):
            raise self._damaged(key, "one of its files is missing or has changed")
        return found[0]

    def create(self, key: str, state: State, blobs: Iterable[bytes]) -> None:
        """Nothing is left if a blob cannot be had."""
        try:
            with self._open(key, "c") as db:
                for content in blobs:
                    _keep(db, content)
                _move(db, state)
        except BaseException:
            self._path(key).unlink(missing_ok=True)
            raise

    def discard(self, key: str) -> None:
        """Into a folder from which it can be moved back."""
        try:
            (self.folder / "deleted").mkdir(exist_ok=True)
            self._path(key).replace(self.folder / "deleted" / self._path(key).name)
        except OSError as error:
            raise InputError(f"Cannot delete the project: {error.strerror}.") from None

    def listed(self) -> list[dict[str, Any]]:
        """The newest first. One that cannot be opened has its `problem`."""
        entries = []
        for path in self.folder.glob(f"*{_SUFFIX}"):
            if _KEY.fullmatch(path.stem) and (status := path.stat()).st_size:
                entry = {"key": path.stem, "changed": status.st_mtime}
                try:
                    project = project_of(self.head(path.stem).state)
                except InputError as error:
                    entries.append(entry | {"title": path.name, "problem": str(error)})
                else:
                    names = [own.name for own in project.data.values() if not own.removed]
                    entries.append(entry | {"title": project.title, "data": names})
        return sorted(entries, key=lambda entry: -entry["changed"])
