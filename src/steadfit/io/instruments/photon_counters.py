"""Decays from the binary files of TCSPC: Becker & Hickl (.sdt) and PicoQuant (.ptu)."""

import io
import struct
import zipfile
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from steadfit.core.errors import InputError
from steadfit.io.instruments.binary import curves_table, decoding, on_disk, require_bytes
from steadfit.io.instruments.curves import finished, passed_over
from steadfit.io.instruments.export import Export, Format, begins_with
from steadfit.io.limits import MOST_UNPACKED_BYTES, within
from steadfit.io.table import NoTableError, Table

_SDT_BLOCKS = struct.Struct("<14xIH14xI")  # the first one's place, and their count, short and long
_SDT_BLOCK = struct.Struct("<2xIIH6xI")  # its data's place, the next's, its type and its length
_SDT_MANY, _SDT_ZIPPED, _SDT_CONTENT = 0x7FFF, 0x1000, 0xF0
_SDT_DECAYS, _SDT_IMAGE = (0x00, 0x10, 0x60), 0x60
_SUMMED = "The decay is the sum over all pixels of the image."


class _Decay(NamedTuple):
    name: str
    width: float  # of a channel, in seconds
    counts: Any


def _tables(export: Export, decays: Sequence[_Decay], notes: Sequence[str]) -> list[Table]:
    """Decays on one time base share a table."""
    filled = [decay for decay in decays if decay.counts.any()]
    by_base: dict[tuple[float, int], dict[str, Any]] = {}
    for name, width, counts in filled:
        if not width > 0:
            raise export.damaged("it gives no width of a channel")
        # The widths are stored in single precision.
        base = float(f"{width * 1e9:.7g}"), len(counts)
        by_base.setdefault(base, {})[name] = counts
    tables = [
        curves_table(export, ("time", "ns"), np.arange(size) * width, curves, "counts")
        for (width, size), curves in by_base.items()
    ]
    empty = passed_over(len(decays) - len(filled), "curve", " without counts")
    return finished(export, tables, [*notes, *empty])


def _check_sdt(export: Export) -> None:
    """The library believes each place and length, and would make room for it."""
    place, count, long_count = _SDT_BLOCKS.unpack_from(export.content)
    total = 0
    for k in range(long_count if count == _SDT_MANY else count):
        require_bytes(export, place + _SDT_BLOCK.size)
        start, following, kind, length = _SDT_BLOCK.unpack_from(export.content, place)
        require_bytes(export, following if kind & _SDT_ZIPPED else start + length)
        if k + 1 < count and following <= place:
            raise export.damaged(f"block {k + 1} does not lead to the next")
        if kind & _SDT_ZIPPED:
            with zipfile.ZipFile(io.BytesIO(export.content[start:following])) as archive:
                length = max(length, archive.infolist()[0].file_size)
        place, total = following, total + length
        within(total, MOST_UNPACKED_BYTES, "bytes unpacked", export.source, "Export its decays.")


def _sdt(export: Export) -> list[Table]:
    with decoding(export, "sdtfile", "a file of Becker & Hickl"):
        from sdtfile import SdtFile

        _check_sdt(export)
        with on_disk(export) as path, path.open("rb") as stream:
            file = SdtFile(stream)
        decays: list[_Decay] = []
        notes, n_others = {}, 0
        for header, data, times in zip(file.block_headers, file.data, file.times, strict=True):
            content = header.block_type & _SDT_CONTENT
            if content not in _SDT_DECAYS or data.ndim < 2:
                n_others += 1
                continue
            if data.ndim > 2 or content == _SDT_IMAGE:
                # Axes ahead of the image's two are detectors.
                data = data.sum(axis=(-3, -2)[-(data.ndim - 1) :], dtype=float)
                notes[_SUMMED] = True
            has_gain = file.measure_info[header.meas_desc_block_no].tac_g
            for counts in data.reshape(-1, len(times)):
                width = float(times[1]) if has_gain else 0.0
                decays.append(_Decay(f"curve {len(decays) + 1}", width, counts))
        return _tables(export, decays, [*notes, *passed_over(n_others, "block", " without decays")])


def _ptu(export: Export) -> list[Table]:
    """Photons with their delays after the pulse, of which each detector's make a histogram."""
    with decoding(export, "ptufile", "a file of PicoQuant"):
        from ptufile import PtuFile

        with on_disk(export) as path, path.open("rb") as stream:
            file = PtuFile(stream)
            require_bytes(export, file.record_offset + 4 * file.number_records)
            if not file.is_t3:
                raise NoTableError(
                    f"{export.source} holds no decay: in T2 mode, photons have no delay after a "
                    "pulse. Export a histogram or a correlation as text."
                )
            histograms, width = np.asarray(file.decode_histogram()), file.tcspc_resolution
            first = min(file.active_channels, default=0)
            decays = [
                _Decay(f"detector {k + 1}", width, histograms[k - first])
                for k in file.active_channels
            ]
            return _tables(export, decays, [_SUMMED] if file.is_image else [])


def _phu(export: Export) -> NoReturn:
    raise InputError(
        f"{export.source} is a file of PicoQuant's histograms (.phu), which cannot be read. "
        "Export its curves as text."
    )


def _is_sdt(export: Export) -> bool:
    return b"\0" in export.content[:42] and export.content.startswith(b"*IDENTIFICATION", 42)


FORMATS = [
    Format("Becker & Hickl", _is_sdt, _sdt, is_binary=True),
    Format("PicoQuant PTU", begins_with(b"PQTTTR\0\0"), _ptu, is_binary=True),
    Format("PicoQuant PHU", begins_with(b"PQHISTO\0"), _phu, is_binary=True),
]
