"""Projects on disk and as files: edits, undoing, and what is damaged or from a newer version."""

import contextlib
import io
import json
import sqlite3
import zipfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sitting import rows

from steadfit import InputError
from steadfit.app.archive import packed, unpacked
from steadfit.app.project import difference, patched
from steadfit.app.store import Edit

SAVED = Path(__file__).parents[1] / "saved"
values = st.recursive(
    st.booleans() | st.text("ab", max_size=1) | st.lists(st.just("x"), max_size=2),
    lambda inner: st.dictionaries(st.sampled_from("abc"), inner),
)
states = st.dictionaries(st.sampled_from("abc"), values)


@given(states, states)
def test_a_difference_turns_one_state_into_the_other(before, after):
    assert patched(before, difference(before, after)) == after


@pytest.mark.parametrize(
    ("target", "patch", "result"),
    [
        ({"a": "b", "b": "c"}, {"a": None}, {"b": "c"}),
        ({"a": [{"b": "c"}]}, {"a": [1]}, {"a": [1]}),
        ({"a": {"b": "c"}}, {"a": {"b": "d", "c": None}}, {"a": {"b": "d"}}),
        ({}, {"a": {"bb": {"ccc": None}}}, {"a": {"bb": {}}}),
    ],
)
def test_the_examples_of_rfc_7386(target, patch, result):
    assert patched(target, patch) == result


def test_undo_and_redo_pass_through_every_state(desk):
    seen = [{}, desk.state]
    data = desk.add("decay.csv")
    seen.append(desk.state)
    for text in ("e", "ex", "exp1"):  # typed during one visit to the field
        desk.edit("typing", analyses={"ka": {"tool": "fit", "texts": {"model": [text]}}})
    seen += [desk.state, desk.edit(data={data: {"removed": True}}).state]
    back = [desk.store.step(desk.key, is_back=True) for _ in seen]
    assert [head.state for head in back] == [*seen[-2::-1], {}] and not back[-1].can_undo
    assert [desk.store.step(desk.key, is_back=False).state for _ in seen[1:]] == seen[1:]
    desk.store.step(desk.key, is_back=True)
    assert not desk.edit(title="new").can_redo


def test_an_edit_that_is_sent_again_changes_nothing(desk):
    desk.store.apply(desk.key, first := Edit("1", {"title": "first"}))
    desk.edit(title="second")
    assert desk.store.apply(desk.key, first).state["title"] == "second"


@pytest.mark.parametrize("patch", [{"data": {"ka": {}}}, {"analyses": []}, {"data": {"ka": 1}}])
def test_an_edit_that_would_spoil_the_project_is_refused(desk, patch):
    before = desk.state
    with pytest.raises(InputError, match="does not fit"):
        desk.edit(**patch)
    assert desk.state == before


@pytest.fixture
def worked(desk):
    """The key of an analysis with a changed cell and a point that is left out."""
    data = desk.add("decay.csv", cells={"0": {"3,1": "0.8"}}, separator=",")
    desk.edit(data={desk.add("secret.csv", "t,confidential\n1,2\n"): {"removed": True}})
    desk.leave_out(key := desk.analyse("fit", [data], ["exp1"]), "9:y")
    return key


def test_a_colleague_gets_the_same_result_and_nothing_that_was_removed(desk, worked):
    content, before = packed(desk.store, desk.key), desk.ask(worked)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        assert not any(b"secret" in archive.read(n) or "secret" in n for n in archive.namelist())
    old, desk.key = desk.key, unpacked(desk.store, content, "p.steadfit")
    assert desk.key != old and desk.ask(worked) == before


def test_the_first_version_of_a_projects_file_opens(desk):
    desk.key = unpacked(desk.store, (SAVED / "project-1.steadfit").read_bytes(), "p.steadfit")
    first, second = map(desk.ask, desk.state["analyses"])
    assert [*first["left_out"]] == ["C4"] and first["chart"]["panels"][0]["title"] == "Plate 7"
    assert first["result"]["needs"][0]["name"] == "plate (edited).csv"
    assert float(rows(first)[2][1]) == pytest.approx(0.1, rel=0.3)  # as simulated
    assert second["result"]["names"] == ["ec50"]


def rewritten(content, change):
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(new := io.BytesIO(), "w") as out,
    ):
        for name in old.namelist():
            if (own := change(name, old.read(name))) is not None:
                out.writestr(name, own)
    return new.getvalue()


def with_index(**changes):
    return lambda name, own: json.dumps(json.loads(own) | changes) if "json" in name else own


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda own: own[: len(own) // 2], "is damaged"),
        (lambda own: own[:200] + bytes(20) + own[220:], "is damaged"),
        (lambda own: b"t,y\n1,2\n", "is not a project"),
        (lambda own: rewritten(own, lambda n, c: c + b" 1" * ("csv" in n)), "has changed"),
        (lambda own: rewritten(own, lambda n, c: None if "csv" in n else c), "is damaged"),
        (lambda own: rewritten(own, with_index(project={"data": {"ka": {}}})), "incomplete"),
        (lambda own: rewritten(own, with_index(project=[])), "incomplete"),
        (lambda own: rewritten(own, with_index(format_version=2)), "by a newer steadfit"),
    ],
)
def test_a_bad_file_is_refused_and_leaves_nothing(desk, worked, spoil, words):
    with pytest.raises(InputError, match=words):
        unpacked(desk.store, spoil(packed(desk.store, desk.key)), "p.steadfit")
    assert len(list(desk.store.folder.glob("*.sqlite*"))) == 1


def by_statement(statement):
    def spoil(path):
        with contextlib.closing(sqlite3.connect(path)) as db, db:
            db.execute(statement)

    return spoil


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "is damaged"),
        (lambda path: path.write_bytes(b"no database" * 100), "is damaged"),
        (by_statement("UPDATE head SET state = '{'"), "is damaged"),
        (by_statement("DROP TABLE head"), "is damaged"),
        (by_statement("PRAGMA user_version = 2"), "by a newer steadfit"),
    ],
)
def test_a_bad_project_on_disk_is_refused_and_left_untouched(desk, worked, spoil, words):
    (path,) = desk.store.folder.glob("*.sqlite")
    spoil(path)
    before = path.read_bytes()
    for use in (lambda: desk.store.head(desk.key, checks=True), lambda: desk.edit(title="new")):
        with pytest.raises(InputError, match=words):
            use()
    assert words in desk.store.listed()[0]["problem"] and path.read_bytes() == before


def test_data_that_have_changed_on_disk_give_no_result(desk, worked):
    by_statement("UPDATE blobs SET content = CAST('t,y' AS BLOB)")(
        *desk.store.folder.glob("*.sqlite")
    )
    desk.desk = type(desk.desk)(desk.store, desk.store.folder / "scratch")
    assert "is damaged" in desk.ask(worked)["error"]["parts"][0]


def test_a_deleted_project_can_be_moved_back(desk):
    desk.store.discard(desk.key)
    assert desk.store.listed() == []
    (path,) = desk.store.folder.glob("deleted/*")
    path.rename(desk.store.folder / path.name)
    assert desk.state == {"title": "A test"}
