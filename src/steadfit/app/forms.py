"""The page's forms, made from the list of tools, and the check of what comes back."""

from collections.abc import Mapping, Sequence
from typing import Any

from steadfit.core.errors import InputError
from steadfit.core.options import About, Typed, flag
from steadfit.io.options import USUAL
from steadfit.tools.catalog import TOOLS, tool_named
from steadfit.tools.tool import OUTPUT, READING, Given, Input, Kind, Tool
from steadfit.tools.view import Job


def tools() -> dict[str, Tool]:
    return {name: tool_named(name) for name in TOOLS}


def jobs_of(tool: Tool) -> Mapping[str, Job]:
    return tool.form.jobs or {tool.name: Job(tool.name.capitalize(), tool.job, is_common=False)}


def data_input(tool: Tool) -> Input | None:
    return next((own for own in tool.inputs if own.kind & Kind.DATA), None)


def offered(tool: Tool) -> dict[str, About]:
    """All but outputs and addresses: the columns first, and the options for reading last."""
    names = sorted(tool.options, key=lambda name: (name in READING, name not in ("x", "y")))
    abouts = {name: tool.options[name].about for name in names}
    return {n: own for n, own in abouts.items() if own.group != OUTPUT and own.metavar != "ADDRESS"}


def takes_file(name: str, about: About) -> bool:
    """The x of a stack may be a file too."""
    return "FILE" in (about.metavar or "").split("|") or name == "x"


def choices_of(about: About) -> list[str]:
    parts = (about.metavar or "").split("|")
    is_closed = len(parts) > 1 and all(part.islower() for part in parts) and not about.repeats
    return parts if is_closed else []


def suggestions_for(tool: Tool, name: str) -> Sequence[str]:
    return tool.form.suggestions.get(name) or (USUAL.get(name, ()) if name in READING else ())


def _caption(tool: Tool, name: str) -> str:
    plain = name if len(name) == 1 else name.replace("_", " ").capitalize()
    return tool.form.captions.get(name, plain)


def _input(tool: Tool, own: Input) -> dict[str, Any]:
    is_data = own is data_input(tool)
    caption = tool.form.captions.get(own.name, "Data") if is_data else _caption(tool, own.name)
    kind = "text" if own.kind == Kind.TEXT else "data" if is_data else "saved"
    return {"name": own.name, "caption": caption, "kind": kind, "repeats": own.repeats}


def form_of(tool: Tool) -> dict[str, Any]:
    form = tool.form
    fields = [
        {
            "name": name,
            "caption": _caption(tool, name),
            "help": about.help,
            "example": about.metavar and about.metavar.replace("|FILE", ""),
            "takes_file": takes_file(name, about),
            "group": about.group,
            "is_reading": name in READING,
            "repeats": about.repeats,
            "choices": choices_of(about),
            "suggestions": suggestions_for(tool, name),
            "usual": tool.options[name].default if choices_of(about) else None,
            "empty": form.empty.get(name),
        }
        for name, about in offered(tool).items()
    ]
    keys = "title", "hint", "front", "preset", "ask", "is_common"
    return {
        "inputs": [_input(tool, own) for own in tool.inputs],
        "fields": fields,
        "jobs": {name: {k: getattr(job, k) for k in keys} for name, job in jobs_of(tool).items()},
        "can_guess": form.guess is not None,
    }


def given_in(tool: Tool, values: Mapping[str, Any]) -> Given:
    """Only what a command line could hold, and nothing that names a file or a machine."""
    known = offered(tool)
    for name, value in values.items():
        if name not in known or known[name].metavar == "FILE":
            raise InputError(f"The app does not take {flag(name)} as text.")
        if known[name].metavar is None:
            is_right = value is True
        elif known[name].repeats:
            is_right = isinstance(value, list) and all(isinstance(item, str) for item in value)
        else:
            is_right = isinstance(value, str)
        if not is_right:
            raise InputError(f"{flag(name)} cannot be {value!r}. Clear it, and set it again.")
    given = {name: values[name] for name in known if values.get(name)}
    return {name: Typed(v) if isinstance(v, list) else v for name, v in given.items()}
