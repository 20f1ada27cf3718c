"""What the readers of binary files share. Each leaves the decoding to its field's library."""

import contextlib
import logging
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from steadfit.core.errors import InputError, require
from steadfit.io.instruments.export import Export
from steadfit.io.table import Table

_SILENCE = logging.NullHandler()


@contextlib.contextmanager
def decoding(export: Export, package: str, kind: str) -> Iterator[None]:
    """Within this, whatever the library trips over is the file's fault."""
    require(package, "instruments", f"{export.source} is {kind}, which")
    # Or its remarks on settings that are not used here would reach the terminal.
    logging.getLogger(package).addHandler(_SILENCE)
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # noqa: BLE001 - these libraries have no error class of their own
        cause = str(error)[:100] or type(error).__name__
        raise export.damaged(f"{package} cannot decode it ({cause})") from None


@contextlib.contextmanager
def on_disk(export: Export) -> Iterator[Path]:
    """For a library that cannot read from memory. The content may have come through a pipe."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "file")
        path.write_bytes(export.content)
        yield path


def require_bytes(export: Export, end: int) -> None:
    export.require_count(len(export.content), end, "bytes")


def curves_table(
    export: Export, axis: tuple[str, str], x: Any, curves: Mapping[str, Any], unit: str = ""
) -> Table:
    """`axis` is the name and the unit of x."""
    export.require_size(len(x) * (len(curves) + 1))
    columns = {name: np.array(array, float) for name, array in {axis[0]: x, **curves}.items()}
    if not np.isfinite(columns[axis[0]]).all():
        raise export.damaged("its x is not finite")
    for column in columns.values():
        column[np.isinf(column)] = np.nan
    units = dict.fromkeys(curves, unit) | {axis[0]: axis[1]}
    return Table(export.source, columns, {}, units={n: own for n, own in units.items() if own})
