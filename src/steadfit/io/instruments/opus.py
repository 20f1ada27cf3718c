"""Bruker OPUS: a directory of blocks, in which each spectrum has a block that describes it."""

import struct
from typing import Any

from steadfit.core.errors import InputError, listing
from steadfit.io.instruments.binary import curves_table, decoding, require_bytes
from steadfit.io.instruments.curves import finished, passed_over
from steadfit.io.instruments.export import Export, Format, begins_with
from steadfit.io.table import Table

_AXES = {
    "WN": ("Wavenumber", "1/cm"),
    "MI": ("Wavelength", "µm"),
    "LGW": ("ln wavenumber", ""),
    "MIN": ("Time", "min"),
    "PNT": ("Point", ""),
}
_SAMPLE, _REFERENCE = 1, 2  # the second code of a block's type
_SINGLE_CHANNEL = 1  # the fourth
_FLOATS = 1
_MOST_BLOCKS = 2000


def _check_parameters(export: Export, content: bytes) -> None:
    """The library would go round for ever on a negative length."""
    place = 0
    while place < len(content) and not content.startswith(b"END", place):
        (words,) = struct.unpack_from("<h", content, place + 6)
        if words < 0:
            raise export.damaged("a parameter has a negative length")
        place += 8 + 2 * words


def _spectra(export: Export) -> tuple[list[Any], int]:
    """The latest first, and the number of series. Reports and settings are left undecoded."""
    from brukeropus.file.block import FileBlock, pair_data_and_status_blocks
    from brukeropus.file.data import Data
    from brukeropus.file.parse import parse_directory, parse_header

    _, start, room, _ = parse_header(export.content)
    require_bytes(export, start + 12 * room)
    entries = parse_directory(export.content[start : start + 12 * room])
    require_bytes(export, max((place + size for _, size, place in entries), default=0))
    if len(entries) > _MOST_BLOCKS or sum(abs(e[1]) for e in entries) > 2 * len(export.content):
        raise export.damaged("its directory lists more than it can hold")
    blocks = [FileBlock(export.content, *entry) for entry in entries]
    wanted = [block for block in blocks if block.is_data() or block.is_data_status()]
    for block in wanted:
        if block.is_data_status():
            _check_parameters(export, block.bytes)
        block.parse()
    pairs = pair_data_and_status_blocks(wanted)
    spectra = [Data(data, status, key="", vel=0) for data, status in pairs]
    return spectra, sum(block.is_data_series() for block in blocks)


def _rank(spectrum: Any) -> int:
    """A result comes before the sample's single channel, and that before what it was made of."""
    _, origin, _, kind, *_ = spectrum.block.type
    if getattr(spectrum, "dxu", "") not in _AXES:
        return 3
    if origin not in (_SAMPLE, _REFERENCE):
        return 0
    return 1 if (origin, kind) == (_SAMPLE, _SINGLE_CHANNEL) else 2


def _table(export: Export, spectrum: Any) -> Table:
    if getattr(spectrum, "dpf", _FLOATS) != _FLOATS:
        raise InputError(
            f"{export.source} holds its spectrum as whole numbers, which cannot be read. Export "
            "it from OPUS as JCAMP-DX."
        )
    axis = _AXES.get(getattr(spectrum, "dxu", ""), ("X", ""))
    table = curves_table(export, axis, spectrum.x, {spectrum.label: spectrum.y})
    return table._replace(name=spectrum.label)


def _read(export: Export) -> list[Table]:
    with decoding(export, "brukeropus", "a file of Bruker OPUS"):
        spectra, n_series = _spectra(export)
        best = min(map(_rank, spectra), default=0)
        taken: dict[str, Any] = {}
        others = []
        for spectrum in spectra:
            if spectrum.label in taken:
                others.append(f"an earlier {spectrum.label}")
            elif _rank(spectrum) == best:
                taken[spectrum.label] = spectrum
            else:
                others.append(spectrum.label)
        notes = passed_over(len(others), "block", f": {listing(others)}")
        notes += passed_over(n_series, "block", " with a series of spectra, which cannot be read")
        return finished(export, [_table(export, spectrum) for spectrum in taken.values()], notes)


FORMATS = [Format("Bruker OPUS", begins_with(b"\n\n\xfe\xfe"), _read, is_binary=True)]
