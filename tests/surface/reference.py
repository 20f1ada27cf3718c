"""docs/reference.md, from the commands' own help and the recorded surface."""

import inspect
import re
import textwrap

import steadfit as sf
from steadfit.cli.main import steadfit

_OPENING = """# Reference

Only what this manual shows is public. It keeps working in later releases, and
[the changelog](../CHANGELOG.md) gives the upgrade step for any exception. This page is made from
the code; `--help`, and `help()` in Python, say more.
"""


def _table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    cells = ([cell.replace("|", "\\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def _commands():
    rows = []
    for name, command in steadfit.commands.items():
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        words = [p.metavar or p.name.upper() for p in arguments]
        rows.append([f"`{' '.join([name, *words])}`", command.short_help])
    return _table(["steadfit ...", "job"], rows)


def _flags():
    groups = {}
    for name, command in steadfit.commands.items():
        for option in (p for p in command.params if p.param_type_name == "option"):
            flag = " ".join(filter(None, [option.opts[0], option.metavar]))
            rows = groups.setdefault(getattr(option, "group", "The app"), {})
            rows.setdefault((flag, option.help), []).append(name)
    for group, rows in groups.items():
        cells = [[f"`{flag}`", text, ", ".join(names)] for (flag, text), names in rows.items()]
        yield f"### {group}\n\n{_table(['flag', 'meaning', 'commands'], cells)}"


def _functions():
    for name in sf.__all__:
        if inspect.isfunction(function := getattr(sf, name)):
            parameters = inspect.signature(function).parameters.values()
            bare = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])
            yield textwrap.fill(f"{name}{bare}", 100, subsequent_indent="    ")


def _results(surface):
    kinds = {}
    for line in sorted(surface):
        if found := re.fullmatch(r"attribute (.*)\.(\w+)", line):
            kinds.setdefault(found[1], []).append(f"`{found[2]}`")
    return _table(["result", "has"], [[f"`{kind}`", " ".join(has)] for kind, has in kinds.items()])


def reference(surface):
    parts = [
        _OPENING + "\n## Commands",
        _commands(),
        "The exit status is 0 for a result, a doubtful one too; 1 if none could be had; and 2 for "
        "bad input.\nA FILE may be `-`, for standard input.",
        "## Flags",
        *_flags(),
        "## Python",
        "A keyword means what the flag of its name does. Bad input raises `InputError`, a "
        "`ValueError`.\n`PLSRegressor` and `PLSClassifier` are "
        "[estimators for scikit-learn](calibration.md).",
        "```text\n" + "\n".join(_functions()) + "\n```",
        "Results come from these functions, and are not built by hand. They print, show in a "
        "notebook, and pickle.\nA pickle is for one release only; `save` is for keeping.",
        _results(surface),
    ]
    return "\n\n".join(parts) + "\n"
