"""A simulated plate in each program's layout. A name is the format, then the layout."""

import numpy as np
from curve_exports import GEN5, TECAN, clock, line, softmax

LETTERS = "ABCDEFGH"
PLATE = np.random.default_rng(0).uniform(0.1, 2, (8, 12)).round(3)
WELLS = {
    f"{c}{k + 1}": float(v)
    for c, row in zip(LETTERS, PLATE, strict=True)
    for k, v in enumerate(row)
}
TIMES = [0, 90, 180, 270]
FADING = [1, 0.5, 0.25, 0.125]
COUNT = range(1, 13)
MARS = "User: nobody,Path: here\nTest name: simulated,Date: 1/2/2020,Time: 14:34:46\n\nID1: P7\n\n"
SKANIT = "Measurement results\nsimulated.skax\n1/2/2020 3:02:30 PM\n\nAbsorbance 1\n"


def grid(values=PLATE, corner="", after=(), between="\t", letters=LETTERS):
    head = line(corner, *range(1, len(values[0]) + 1), between=between)
    rows = zip(letters, values, strict=True)
    return head + "".join(line(c, *row, *after, between=between) for c, row in rows)


def bare(values=PLATE, ahead=(), between="\t"):
    return "".join(line(*ahead, *row, between=between) for row in values)


def listed(cells, between="\t"):
    """`cells` gives a line's cells from a well and its value."""
    return "".join(line(*cells(well, value), between=between) for well, value in WELLS.items())


def each_read(text):
    return "".join(map(text, range(1, 5), TIMES, FADING))


def across(share=1):
    return [share * value for value in WELLS.values()]


def along(value):
    return [share * value for share in FADING]


def envision(kind, title, body):
    return (
        f"Plate information\nPlate,Repeat,Barcode,{kind},Date\n1,1,,{title},1/2/2020\n\n"
        f"Background information\nPlate,Label,Result\n1,A450,0\n\n{body}\n"
    )


def _picture(lead, values):
    return line(*lead, *values[0]) + bare(values[1:], ("", "")) + "\n"


_LAYOUT = grid([[f"SPL{k}" for k in COUNT]] * 8, after=["Well ID"])
_TURNS = "".join(
    line(c, *row, "od:450") + line("", *(row - 0.1), "Blank od:450")
    for c, row in zip(LETTERS, PLATE, strict=True)
)

# The first plate of each is the raw one, with WELLS.
ENDPOINTS = {
    "table: grid": f"Plate 1\n{grid()}",
    "table: grid among spaces": grid(between="  "),
    "table: grid without a corner": grid().lstrip("\t"),
    "table: grid that is set in": "".join(f"\t\t{text}\n" for text in grid().splitlines()),
    "table: only letters": grid().partition("\n")[2],
    "table: only numbers": line(*COUNT) + bare(),
    "table: no labels": bare(),
    "table: on its side": line("", *LETTERS) + "".join(line(k, *PLATE[:, k - 1]) for k in COUNT),
    "table: list": line("Well", "Sample", "OD") + listed(lambda w, v: (w, f"s{w}", v)),
    "table: rows and columns": line("Row", "Column", "OD") + listed(lambda w, v: (w[0], w[1:], v)),
    "table: wells across": line("Well", *WELLS) + line("OD", *across()),
    "BioTek Gen5": f"{GEN5}Layout\n{_LAYOUT}\nResults\n{line('', *COUNT)}{_TURNS}",
    "BioTek Gen5: list": f"{GEN5}Results\n\nWell\t450\n{listed(lambda w, v: (w, v))}",
    "Tecan": f"{TECAN}Label: OD\nStart Time:\t10:00:01\n\tTemperature: 25 °C\n{grid(corner='<>')}",
    "SoftMax Pro": softmax(
        "PlateFormat",
        line("", "Temperature(°C)", *COUNT)
        + _picture(("", 25.5), PLATE)
        + line("", "", *COUNT)
        + bare(2 * PLATE, ("", "")),
        "Endpoint",
        wells="96",
        area="1\t8",
    ),
    "SoftMax Pro: columns": softmax(
        "TimeFormat",
        f"{line('', 'Temperature(°C)', *WELLS)}{line('', 25.5, *across())}\n",
        "Endpoint",
        wells="96",
    ),
    "BMG MARS": f"{MARS}Blank corrected\n\n{grid(PLATE - 0.1, between=',')}\n"
    f"Raw Data (450)\n\n{grid(between=',')}",
    "BMG MARS: list": f"{MARS}Well Row,Well Col,Content,Raw Data (450)\n"
    + listed(lambda w, v: (w[0], w[1:], "Sample X1", v), ","),
    "EnVision": envision("Formula", "Calc 1: Ratio", bare(2 * PLATE, between=","))
    + envision("Label", "A450(1)", bare(between=",")),
    "EnVision: labelled": envision("Label", "A450(1)", f"Results for A450\n{grid(between=',')}"),
    "Kaleido": f"Results for ABS 1\n\nBarcode: P7, PlateRepeat: 1\n{grid(between=',')}\n"
    f"Platemap\n{grid([['-'] * 12] * 8, between=',')}",
    "Tecan Magellan": "Well positions\tLabel1\n\t0s\n\t25.5 °C\n" + listed(lambda w, v: (w, v)),
    "Thermo SkanIt": f"{SKANIT}Wavelength: 450 nm\n\nPlate 1\n\n{grid(corner='Abs')}\n"
    + grid([[2] * 12] * 8, "Dilution factor"),
    "Thermo Multiskan: list": "Results of Photometric1\n\nPlate\tWell\tMeas. time [s]\tAbs\n"
    + listed(lambda w, v: (1, w, float(w[1:]), v)),
}

# Each well's curve is its value in WELLS, times FADING, at TIMES.
KINETICS = {
    "table: grids": each_read(lambda _, t, share: f"t = {t} s\n{grid(share * PLATE)}\n"),
    "table: blocks of rows": "".join(
        f"Mode name\t{name}\n{line('Time [s]', *TIMES)}{listed(lambda w, v: (w, *along(v)))}\n"
        for name in ("OD", "GFP")
    ),
    "BioTek Gen5: matrices": GEN5
    + each_read(
        lambda k, t, share: (
            f"600 - Time {k} ({clock(t)})\n{grid(share * PLATE, after=[f'600 Read#{k}'])}\n"
        )
    ),
    "BioTek Gen5: rows": f"{GEN5}600\n\n{line('Well', *map(clock, TIMES))}"
    + listed(lambda w, v: (w, *along(v))),
    "BioTek Gen5: commas": f"{GEN5}GFP:485,530\n\n{line('Time', 'T° GFP:485,530', *WELLS)}".replace(
        "\t", ","
    )
    + each_read(lambda _, t, share: line(clock(t), 25.5, *across(share), between=",")),
    "SoftMax Pro": softmax(
        "PlateFormat",
        line("", "Temperature(°C)", *COUNT)
        + each_read(lambda _, t, share: _picture((clock(t), 25.5), share * PLATE)),
        wells="96",
    ),
    "BMG MARS": f'{MARS}"Well\nRow","Well\nCol",Content{",Raw Data (600)" * 4}\n'
    ",,Time,0 min,1 min 30 s,3 min,4 min 30 s\n"
    + listed(lambda w, v: (w[0], w[1:], "Sample X1", *along(v)), ","),
    "BMG MARS: wells across": MARS
    + line("Well", "", *WELLS, between=",")
    + line("Content", "Time [s]", *["Sample X1"] * 96, between=",")
    + each_read(lambda _, t, share: line("Raw Data (600)", t, *across(share), between=",")),
    "BMG MARS: matrices": MARS
    + each_read(
        lambda k, t, s: f"Cycle {k} ({t} s)\nRaw Data (600)\n{grid(s * PLATE, between=',')}\n"
    ),
    "Thermo SkanIt": SKANIT
    + line("Reading", "avg. time [s]", *(f"Un{k} ({well})" for k, well in enumerate(WELLS)))
    + each_read(lambda k, t, share: line(k, t, *across(share))),
    "Thermo SkanIt: times apart": SKANIT
    + line("Reading", *WELLS)
    + each_read(lambda k, _, share: line(k, *across(share)))
    + f"\n{line('Reading', *['Times [s]'] * 96)}"
    + each_read(lambda k, t, _: line(k, *(t + 0.25 * np.arange(96)))),
    "Thermo SkanIt: long": f"{SKANIT}Well\tWavelength(s) [nm]\tAbsorbance\tMeasurement time(s)\n"
    + each_read(lambda _, t, share: listed(lambda w, v: (w, 340, share * v, t))),
    "Wallac Victor": "Plate\tRepeat\tWell\tType\tTime\tA600\tTime\tGFP\n"
    + each_read(
        lambda k, t, s: listed(lambda w, v: (1, k, w, "M", clock(t), s * v, clock(t + 9), 7))
    ),
    "Tecan Magellan": each_read(
        lambda _, t, s: f"Monday, May 4, 2020: 16:12:40 / {t} sec / 25.5°C\n"
    )
    + "\n"
    + "".join(
        line(*(cell for k in COUNT for cell in (f"{c}{k}", *along(WELLS[f"{c}{k}"]))))
        for c in LETTERS
    ),
    "Tecan Magellan: list": line("Well positions", "Raw data")
    + line("", *(f"{t}s" for t in TIMES))
    + line("", *["25.5 °C"] * 4)
    + listed(lambda w, v: (w, *along(v))),
}
