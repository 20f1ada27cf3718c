"""The page's forms, from the tools' options, and the check of what comes back from them."""

from collections.abc import Mapping
from typing import Any

from steadfit.core.errors import InputError
from steadfit.core.options import About, Typed, flag
from steadfit.tools.catalog import TOOLS, tool_named
from steadfit.tools.tool import OUTPUT, READING, Form, Given, Kind, Tool


def tools() -> dict[str, tuple[Tool, Form]]:
    return {tool.name: (tool, tool.form) for tool in map(tool_named, TOOLS) if tool.form}


def takes_model(tool: Tool) -> bool:
    return any(own.kind == Kind.TEXT for own in tool.inputs)


def _reaches_out(about: About) -> bool:
    """Whether the value is a path or an address. With COL|FILE, only a column can be used."""
    metavar = about.metavar or ""
    return "COL" not in metavar and any(word in metavar for word in ("FILE", "FOLDER", "ADDRESS"))


def offered(tool: Tool, form: Form) -> dict[str, About]:
    """With the columns first, and the options for reading last."""
    names = sorted(tool.options, key=lambda name: (name in READING, name not in ("x", "y")))
    return {
        name: about
        for name in names
        if not _reaches_out(about := tool.options[name].about)
        and about.group not in (OUTPUT, *form.withheld)
    }


def _choices(about: About) -> list[str]:
    parts = (about.metavar or "").split("|")
    is_closed = len(parts) > 1 and all(part.islower() for part in parts) and not about.repeats
    return parts if is_closed else []


def form_of(tool: Tool, form: Form) -> dict[str, Any]:
    fields = [
        {
            "name": name,
            "help": about.help,
            "example": about.metavar and about.metavar.replace("|FILE", ""),
            "group": about.group,
            "repeats": about.repeats,
            "choices": _choices(about),
            "suggestions": form.suggestions.get(name, ()),
            "usual": tool.options[name].default if _choices(about) else None,
        }
        for name, about in offered(tool, form).items()
    ]
    texts = {key: getattr(form, key) for key in ("title", "hint", "front", "empty")}
    return texts | {"fields": fields, "takes_model": takes_model(tool)}


def given_in(known: Mapping[str, About], values: Mapping[str, Any]) -> Given:
    """Only what a command line could hold, and nothing that names a file or a machine."""
    for name, value in values.items():
        if name not in known:
            raise InputError(f"The app does not take {flag(name)}. Use the command line for it.")
        about = known[name]
        if about.metavar is None:
            is_right = value is True
        elif about.repeats:
            is_right = isinstance(value, list) and all(isinstance(item, str) for item in value)
        else:
            is_right = isinstance(value, str)
        if not is_right:
            raise InputError(f"{flag(name)} cannot be {value!r}. Reload the page.")
    given = {name: values[name] for name in known if values.get(name)}
    return {name: Typed(v) if isinstance(v, list) else v for name, v in given.items()}
