"""Small binary files in each instrument's layout, whose first curve is the same simulated decay."""

import io
import struct
import zipfile

import numpy as np

X = np.arange(64) * 0.25
Y = (200 * np.exp(-X / 4)).round()


def sdt(*blocks, kind=0, side=0):
    """With channels of 0.25 ns. A `side` makes each block a square image."""
    from sdtfile.sdtfile import MEASURE_INFO, record_dtype

    info = b"*IDENTIFICATION\r\n  ID : SPC Setup & Data File\r\n*END\r\n"
    settings = np.zeros(1, record_dtype(MEASURE_INFO, 512))
    given = {"tac_r": 32e-9, "tac_g": 2, "adc_re": len(X), "scan_x": side, "scan_y": side}
    for name, value in given.items():
        settings[name] = value
    described = settings.tobytes().ljust(512, b"\0")
    first = 42 + len(info) + len(described)
    places = (42, len(info), 0, 0, first, len(blocks), 0, 42 + len(info), 1, len(described))
    content = struct.pack("<hihiHihIihhHIHH", 15, *places, 0x5555, 0, 0, 0) + info + described
    for block in blocks:
        data = packed = np.asarray(block, "<u2").tobytes()
        if kind & 0x1000:
            with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr("data_block", data)
            packed = stream.getvalue()
        start = len(content) + 22
        content += struct.pack("<2xIIHhII", start, start + len(packed), kind, 0, 0, len(data))
        content += packed
    return content


def _tag(name, value):
    code, form = (0x20000008, "d") if isinstance(value, float) else (0x10000008, "q")
    return struct.pack(f"<32siI{form}", name.encode(), -1, code, value)


def ptu(detectors, mode=3):
    """A HydraHarp's photons, from the counts of each detector by its number."""
    records = np.concatenate(
        [
            np.repeat(detector << 25 | np.arange(len(counts)) << 10, counts.astype(int))
            for detector, counts in detectors.items()
        ]
    )
    tags = {
        "Measurement_Mode": mode,
        "Measurement_SubMode": 0,
        "MeasDesc_Resolution": 0.25e-9,
        "MeasDesc_GlobalResolution": 16e-9,
        "TTResult_NumberOfRecords": len(records),
        "TTResultFormat_TTTRRecType": 0x01010004 | mode << 8,
        "TTResultFormat_BitsPerRecord": 32,
        "Header_End": 0,
    }
    header = b"PQTTTR\0\0" + b"1.0.00\0\0" + b"".join(_tag(*tag) for tag in tags.items())
    return header + records.astype("<u4").tobytes()


ABSORBANCE, SAMPLE, REFERENCE = 0x100F, 0x0407, 0x040B


def _parameters(y):
    numbers = {"FXV": X[0], "LXV": X[-1], "CSF": 2.0, "MNY": y.min(), "MXY": y.max()}
    return (
        struct.pack("<4shhi", b"NPT", 0, 2, len(y))
        + b"".join(struct.pack("<4shhd", key.encode(), 1, 4, v) for key, v in numbers.items())
        + struct.pack("<4shh4s", b"DXU", 3, 2, b"WN")
        + b"END".ljust(8, b"\0")
    )


def opus(*spectra):
    """From pairs of a block's type and its values."""
    blocks = []
    for kind, y in spectra:
        blocks += [(kind, (y / 2).astype("<f4").tobytes()), (kind | 0x10, _parameters(y))]
    directory, body = b"", b""
    for kind, data in blocks:
        directory += struct.pack("<3i", kind, len(data) // 4, 24 + 12 * len(blocks) + len(body))
        body += data
    header = struct.pack("<4sd3i", b"\n\n\xfe\xfe", 920622.0, 24, len(blocks), len(blocks))
    return header + directory + body


def spc(*curves, x=None):
    """Of absorbance in time, as whole numbers. Only several curves have exponents of their own."""
    is_several = len(curves) > 1
    flags = 0x04 * is_several | 0x80 * (x is not None)
    header = struct.pack("<BBBbIddIBB", flags, 0x4B, 0, 16, len(X), X[0], X[-1], len(curves), 4, 2)
    content = header.ljust(512, b"\0") + (b"" if x is None else x.astype("<f4").tobytes())
    for k, y in enumerate(curves):
        content += struct.pack("<BbHff20x", 0, 16 * is_several, k, 10 * k, 10 * k + 10)
        content += (y * 2**16).astype("<i4").tobytes()
    return content


# By format: its library, and what writes the file.
BINARY_EXPORTS = {
    "Becker & Hickl": ("sdtfile", lambda: sdt(Y, Y[::-1])),
    "PicoQuant PTU": ("ptufile", lambda: ptu({0: Y})),
    "Bruker OPUS": ("brukeropus", lambda: opus((SAMPLE, 3 * Y), (ABSORBANCE, Y))),
    "SPC": ("spc_io", lambda: spc(Y)),
}
