"""Packages that only some features need."""

import importlib

from steadfit.core.errors import InputError


def require(package: str, extra: str, purpose: str) -> None:
    try:
        importlib.import_module(package)
    except ImportError:
        raise InputError(
            f'{purpose} needs {package}. Install it with: pip install "steadfit[{extra}]"'
        ) from None
