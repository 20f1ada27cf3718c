"""A project at a desk, as the page would use it, but with no server and no browser."""

import json
import secrets
import shlex
from pathlib import Path

from steadfit.app.desk import Desk, Question
from steadfit.app.forms import data_input, tools
from steadfit.app.store import Edit, Store
from steadfit.core.threads import unwatched
from steadfit.io.saved import structured
from steadfit.tools.tool import Kind


class Sitting:
    def __init__(self, folder):
        (scratch := folder / "scratch").mkdir(parents=True)
        self.store, self.key = Store(folder), secrets.token_hex(8)
        self.desk = Desk(self.store, scratch)
        self.edit(title="A test")

    @property
    def state(self):
        return self.store.head(self.key).state

    def edit(self, series="", **patch):
        return self.store.apply(self.key, Edit(secrets.token_hex(8), patch, series, True))

    def add(self, name, content=None, drop="first", **data):
        """By default the file of this name."""
        if not data.keys() & {"wells", "source"}:
            content = Path(name).read_bytes() if content is None else content
            content = content.encode() if isinstance(content, str) else content
            data |= {"blob": self.store.keep(self.key, content), "drop": drop}
        self.edit(data={(key := f"k{secrets.token_hex(4)}"): {"name": Path(name).name, **data}})
        return key

    def analyse(self, tool, data=(), texts=(), files=None, **options):
        own = tools()[tool]
        files = dict(files or {}) | ({data_input(own).name: list(data)} if data else {})
        texts = {i.name: list(texts) for i in own.inputs if i.kind == Kind.TEXT}
        analysis = {"tool": tool, "files": files, "texts": texts, "options": options}
        self.edit(analyses={(key := f"k{secrets.token_hex(4)}"): analysis})
        return key

    def change(self, key, **patch):
        self.edit(analyses={key: patch})

    def ask(self, item="", kind="result", **more):
        question = structured({"project": self.key, "kind": kind, "item": item, **more}, Question)
        answer = self.desk.answer(question, unwatched)
        return answer.content if answer.is_file else json.loads(answer.content)

    def leave_out(self, key, point):
        tables = self.ask(key)["scope"]
        file = next((name for name in tables if f":{name}: " in point), "")
        self.change(key, left_out={tables[file]: {point.replace(f":{file}: ", ":"): True}})
        return self.ask(key)


def said(message):
    parts = message["parts"]
    return "".join(p if isinstance(p, str) else f"[{p['option']} {p['value']}]" for p in parts)


def commands(answer):
    """The arguments of each."""
    words = shlex.split(answer["result"]["commands"]["bash or zsh"])
    starts = [k for k, word in enumerate(words) if word == "steadfit"]
    return [words[a + 1 : b] for a, b in zip(starts, [*starts[1:], None], strict=True)]


def rows(answer):
    """Of the small tables beside the chart."""
    blocks = (block for part in answer["result"]["parts"] for block in part["blocks"])
    return [row for block in blocks for row in block.get("rows", ())]


def marks(answer, panel=0, **having):
    own = answer["chart"]["panels"][panel]["marks"]
    return [mark for mark in own if having.items() <= mark.items()]
