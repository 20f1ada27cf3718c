"""Small files in each program's layout, whose first curve is the same simulated decay."""

import io
import json
import zipfile

import numpy as np

X = np.arange(1, 9) * 30
Y = (0.8 * np.exp(-X / 100)).round(4)


def line(*cells, between="\t"):
    return between.join(c if isinstance(c, str) else f"{c:.9g}" for c in cells) + "\n"


def rows(*columns, between="\t"):
    return "".join(line(*row, between=between) for row in zip(*columns, strict=True))


def clock(seconds):
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


CLOCK = [clock(seconds) for seconds in X]
WARM = [25.5] * len(X)


def prodata(dimensions, properties, data):
    return (
        "ProDataCSV\n\nTitle: simulated\n\n"
        f"Available Dimensions:,{len(dimensions)}\n{''.join(f'{d},' + chr(10) for d in dimensions)}"
        f"\nAvailable Properties: ,{len(properties)}\n"
        + "".join(f"{name},\n" for name in properties)
        + f"\nData:\n\n{data}\nHistory: \nUser : nobody\n"
    )


def _cells_and_repeats(name, y):
    return f"{name}\n" + "".join(
        f"Cell:,{cell}\nTime,Repeat\n,0,1,\n" + rows(X, cell * y, cell * y + 1, between=",")
        for cell in (1, 2)
    )


def softmax(layout, body, kind="Kinetic", wavelengths="405", wells="6", area="1\t2"):
    return (
        "##BLOCKS= 2\nNote:\nsimulated\n~End\n"
        f"Plate:\tP\t1.3\t{layout}\t{kind}\tAbsorbance\tRaw\tFALSE\t8\t240\t30\t\t\t\t"
        f"{len(wavelengths.split())}\t{wavelengths}\t1\t3\t{wells}\t{area}\n{body}~End\n"
    )


GEN5 = "\nSoftware Version\t3.11\n\nPlate Number\tPlate 1\nTime\t9:15:00 AM\nReader Type:\tH1\n\n"
TECAN = "Application: Tecan i-control\nTime:\t10:00:00\nWavelength\t\t\t\t600\tnm\n\n"


def gen5_block(title, **wells):
    header = line("Time", f"T° {title}", *wells)
    return f"{title}\n\n{header}{rows(CLOCK, WARM, *wells.values())}\n"


def subcolumn(cells):
    written = (c if str(c).startswith("<") else f"<d>{c}</d>" for c in cells)
    return f"<Subcolumn>{''.join(written)}</Subcolumn>\n"


def prism_table(title, x, layout="replicates", kind="XY", **data_sets):
    return (
        f'<Table XFormat="numbers" YFormat="{layout}" TableType="{kind}"><Title>{title}</Title>\n'
        f"<XColumn><Title>t (s)</Title>{subcolumn(x)}</XColumn>\n"
        + "".join(
            f"<YColumn><Title><B>{name}</B></Title>{''.join(map(subcolumn, parts))}</YColumn>\n"
            for name, parts in data_sets.items()
        )
        + "</Table>\n"
    )


def prism(*tables):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<GraphPadPrismFile xmlns="http://graphpad.com/prism/Prism.htm">\n'
        f"{''.join(tables)}</GraphPadPrismFile>\n"
    )


def prism_archive(changes=()):
    table = {"uid": "t", "format": "xy", "dataFormat": "y_replicates", "replicatesCount": 2}
    excluding = {"cellAttributes": [{"rows": "1~2", "attributes": ["EXCLUDED"]}]}
    members = {
        "document.json": {"sheets": {"data": ["s", "bars"]}},
        "data/sheets/bars/sheet.json": {"title": "Bars", "table": {"format": "column"}},
        "data/sheets/s/sheet.json": {
            "title": "Decay",
            "table": table | {"rowTitlesDataSet": "r", "xDataSet": "x", "dataSets": ["y"]},
        },
        "data/sets/r.json": {"replicates": [{}]},
        "data/sets/x.json": {"title": "t", "replicates": [{}]},
        "data/sets/y.json": {
            "title": {"string": "Control"},
            "replicate ranges": [{"range": "0"}, {"range": "1", "replicate": excluding}],
        },
        "data/tables/t/data.csv": rows("abcdefgh", X, Y, 2 * Y, between=","),
    } | dict(changes)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member if isinstance(member, str) else json.dumps(member))
    return content.getvalue()


def jcamp(data, n=8, form="XYDATA=(X++(Y..Y))", title="decay", factor=1):
    return (
        f"##TITLE={title}\n##JCAMP-DX=4.24 $$ simulated\n##XUNITS=SECONDS\n##YUNITS=ABSORBANCE\n"
        f"##YFACTOR={factor}\n##FIRSTX=30\n##LASTX={30 * n}\n##NPOINTS={n}\n"
        f"##{form}\n{data}\n##END=\n"
    )


def _compressed(whole, positive, negative):
    digits = str(abs(whole))
    return (negative if whole < 0 else positive)[int(digits[0])] + digits[1:]


def _difference_line(x, wholes):
    steps = (_compressed(step, "%JKLMNOPQR", "%jklmnopqr") for step in np.diff(wholes))
    return f"{x}{_compressed(wholes[0], '@ABCDEFGHI', '@abcdefghi')}{''.join(steps)}"


_WHOLE = (Y * 10000).round().astype(int)
_SPANS = ((0, 5), (4, 8), (7, 8))

# By the name of the format, and after a colon that of the variant.
CURVE_EXPORTS = {
    "Applied Photophysics ProDataCSV": prodata(
        ["Time", "Repeat", "Cell"],
        ["CircularDichroism", "HV"],
        _cells_and_repeats("CircularDichroism", Y) + "\n" + _cells_and_repeats("HV", Y + 300),
    ),
    "Applied Photophysics ProDataCSV: spectrum": prodata(
        ["Wavelength"],
        ["Absorbance", "Temperature"],
        f"Wavelength,\nAbsorbance\n{rows(X, Y, between=',')}\n"
        f"Wavelength,\nTemperature\n{rows(X, WARM, between=',')}",
    ),
    "Horiba TCSPC": "Item name: Decay\n\nTime calibration: 5.5E-02ns/ch\n\n"
    f"Chan\tPrompt\tDecay\n{rows(X, Y**4, Y)}",
    "Aviv CD": "$SUMMARY\nExperiment Type : Kinetics\n\n$DATA\n"
    + "".join(
        f"$MDCNAME:Scan_{k}\n$MDCDATA:1:2\n X  CD_Signal  CD_Dynode\n"
        + rows(X, k * Y, Y + 300, between="  ")
        for k in (1, 2)
    )
    + "$ENDDATA\n",
    "SoftMax Pro": softmax(
        "TimeFormat",
        line("Time", "Temperature(°C)", "A1", "A2", "A3")
        + rows(CLOCK, WARM, Y, 2 * Y, [""] * 8)
        + "\n\t\tA1\tA2\tA3\n\t\t-5.5\t-11\n",
    ),
    "SoftMax Pro: plates": softmax(
        "PlateFormat",
        line("", "Temperature(°C)", 1, 2, 3, "", 1, 2, 3)
        + "".join(
            line(time, 25.5, y, 2 * y, "", "", 5 * y)
            + line("", "", 3 * y, "", "", "", 7 * y)
            + "\n"
            for time, y in zip(CLOCK, Y, strict=True)
        ),
        wavelengths="405 650",
    ),
    "BioTek Gen5": GEN5
    + gen5_block("600", A1=Y, A2=["OVRFLW", *2 * Y[1:]]).rstrip()
    + "\n0:00:00\n0:00:00\n\nResults\n\t1\t2\nA\t0.5\t0.7\tMax V [600]\n",
    "BioTek Gen5: spectra": f"{GEN5}Spectrum\n\nWavelength\tA1\tP24\n{rows(X, Y, 2 * Y)}",
    "Tecan": "Application: SparkControl\n\nLabel 1\n"
    + line("Cycle Nr.", "Time [s]", "Temp. [°C]", "A1", "A2")
    + rows(range(1, 9), X, WARM, Y, 2 * Y)
    + "\nEnd Time\t2020-01-01 10:04:00\n",
    "Tecan: wells in rows": f"{TECAN}OD\n"
    + line("Cycle Nr.", *range(1, 9))
    + line("Time [s]", *X)
    + line("Temp. [°C]", *WARM)
    + line("A1", *Y)
    + line("A2", *2 * Y[:-1], "OVER"),
    "Tecan: several spots": f"{TECAN}OD\n"
    + "".join(
        f"Cycles / Well\n{line(f'A{k}', *range(1, 9))}{line('Time [s]', *X)}"
        f"{line('Mean', *k * Y)}{line('StDev', *Y / 10)}{line('1;2', *Y + 1)}\n"
        for k in (1, 2)
    ),
    "TA Instruments": "Nsig\t3\nSig1\tTime (min)\nSig2\tTemperature (°C)\nSig3\tWeight (mg)\n"
    f"StartOfData\n-3\t1\t0\n{rows(X, WARM, Y)}",
    "Tecan: scan": TECAN + line("Wavel.", *X) + line("A1", *Y) + line("A2", *2 * Y),
    "GraphPad Prism": prism(
        prism_table("Decay", X, Control=[Y, ['<d Excluded="1">9</d>', "", *Y[2:6]]]),
        prism_table("Bars", [], kind="OneWay", A=[[1, 2]]),
    ),
    "JCAMP-DX": jcamp(
        "\n".join(_difference_line(X[a], _WHOLE[a:b]) for a, b in _SPANS), factor=1e-4
    ),
    "JCAMP-DX: pairs": jcamp(rows(X, Y, between=", "), form="XYPOINTS=(XY..XY)"),
    "JCAMP-DX: pages": "##TITLE=decay\n##JCAMP-DX=5.01\n##NTUPLES=NMR FID\n"
    "##VAR_NAME=TIME, REAL, IMAG\n##SYMBOL=X, R, I\n##VAR_DIM=8, 8, 8\n##UNITS=SECONDS, , \n"
    "##FIRST=30, , \n##LAST=240, , \n##FACTOR=1, 1, 2\n"
    + "".join(
        f"##PAGE=N={k}\n##DATA TABLE=(X++({part}..{part})), XYDATA\n{line(30, *Y, between=' ')}"
        for k, part in enumerate("RI", 1)
    )
    + "##END NTUPLES=NMR FID\n##END=\n",
    "Beckman AUC scan": "simulated\nR 1 20.0 42000 0000600 1.1000E10 280 1\n"
    + rows(X, Y, Y / 100, between="   "),
    "JASCO": "TITLE\tsimulated\nORIGIN\tJASCO\nXUNITS\tTime [sec]\nYUNITS\tCD [mdeg]\n"
    f"NPOINTS\t8\nXYDATA\n{rows(X, Y)}\n##### Extended Information\n[Comments]\n",
    "JASCO: series": "TITLE\tsimulated\nXUNITS\tNANOMETERS\nYUNITS\tCD [mdeg]\nY2UNITS\tHT [V]\n"
    f"NPOINTS\t8\nChannel 1\n\t20\t40\n{rows(X, Y, 2 * Y)}"
    f"Channel 2\n\t20\t40\n{rows(X, Y + 300, Y + 310)}",
}
