"""The list of tools, from which the command and the app are made."""

from importlib import import_module

from steadfit.tools.tool import Tool

# The module that defines each, under its name in capitals. A command imports only its own.
TOOLS = {
    "fit": "steadfit.tools.fit.tool",
    "compare": "steadfit.tools.fit.tool",
    "models": "steadfit.tools.fit.tool",
    "read": "steadfit.tools.read",
    "predict": "steadfit.tools.predict",
    "invert": "steadfit.tools.invert.tool",
    "contin": "steadfit.tools.invert.tool",
    "pls": "steadfit.tools.calibrate.tool",
    "comfa": "steadfit.tools.calibrate.tool",
    "simulate": "steadfit.tools.signals.tool",
    "spectrum": "steadfit.tools.signals.tool",
}


def tool_named(name: str) -> Tool:
    tool: Tool = getattr(import_module(TOOLS[name]), name.upper())
    return tool
