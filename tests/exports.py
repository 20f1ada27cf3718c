"""Small files in each instrument's layout, all with the same simulated decay."""

import numpy as np

X = np.geomspace(1, 5000, 40).round(3)
Y = (0.8 * np.exp(-X / 100)).round(6)


def rows(*columns, between="\t"):
    return "".join(
        between.join(f"{v:.9g}" for v in row) + "\n" for row in zip(*columns, strict=True)
    )


def profile(*more):
    return rows(X, Y, 0 * Y + 0.01, *more, between="  ")


def fixed(*columns):
    """In one format for all rows, as most instruments write them."""
    return "".join("\t".join(f"{v:.8E}" for v in row) + "\n" for row in zip(*columns, strict=True))


def cansas_data(q=X, unit="1/A"):
    point = '<Idata><Q unit="{}">{}</Q><I unit="1/cm">{}</I><Idev unit="1/cm">0.01</Idev></Idata>\n'
    points = "".join(point.format(unit, *pair) for pair in zip(q, Y, strict=True))
    return f"<SASdata>\n{points}</SASdata>\n"


def cansas(**entries):
    listed = "".join(
        f"<SASentry><Title>{title}</Title>\n{data}</SASentry>\n" for title, data in entries.items()
    )
    return f'<?xml version="1.0"?>\n<SASroot xmlns="urn:cansas1d:1.1">\n{listed}</SASroot>\n'


def gamry(tag, **tables):
    """Each table is a dict of columns, with a unit after each name."""
    text = f"EXPLAIN\nTAG\t{tag}\nNOTES\tNOTES\t1\t&Notes...\n\t1 2 3\n"
    for title, columns in tables.items():
        names, units = zip(*(label.split(" ", 1) for label in ["Pt #", *columns]), strict=True)
        body = [
            "\t".join(names),
            "\t".join(units),
            *rows(range(40), *columns.values()).splitlines(),
        ]
        text += f"{title}\tTABLE\t40\n" + "".join(f"\t{line}\n" for line in body)
    return text


def biologic(technique, columns):
    header = f"EC-Lab ASCII FILE\nNb header lines : 7\n\n{technique}\n"
    header += "Loop 0 from point number 0 to 39\n\n"
    body = "\t".join(columns) + "\t\n" + fixed(*(c + 0 * X for c in columns.values()))
    return header + body if technique else body


def _raw_header():
    entries = {7: 40, 9: 90, 10: 532, 11: 300, 12: 0.9, 14: 1.33, 17: 29, 22: 1e6}
    return "".join(f"{entries.get(line, 0):e}\n" for line in range(1, 31))


def _zetasizer():
    names = [f"Correlation {n}[{i}]" for n in ("Delay Times", "Data") for i in range(1, 41)]
    header = ["Sample Name", "Temperature (°C)", "Scattering Angle (°)", *names]
    return (
        "\t".join(header)
        + "\n"
        + "".join("\t".join([n, "26.85", "90", *map(str, [*X, *Y])]) + "\n" for n in "ab")
    )


# By format: the text, the unit of x, the number of records, and whether it gives 90 deg and 300 K.
EXPORTS = {
    "ALV correlator": (
        'ALV-5000/E-WIN Data\nTemperature [K] :\t300.0\nAngle [°]  :\t90.0\n\n"Correlation"\n'
        + rows(X, Y - 0.01, Y + 0.01, 0 * Y)
        + '\n"Count Rate"\n1\t2\n',
        "ms",
        1,
        True,
    ),
    "LS Instruments": (
        "Scattering angle:\t90\nTemperature (K):\t300\n\nLag time (s)   g2-1\n"
        + rows(X, Y)
        + "\nCount Rate History\n1\t2\t3\n",
        "s",
        1,
        True,
    ),
    "Brookhaven CSV": ("Latex,\nt(µs),C(t)\n" + rows(X, Y, between=",") + "0,-1\n", "us", 1, False),
    "Brookhaven raw counts": (
        _raw_header() + rows(X, 1e6 * (1 + Y), between=", ") + "Latex\n01/02/26\n",
        "us",
        1,
        True,
    ),
    "Zetasizer export": (_zetasizer(), "us", 2, True),
    "Zetasizer clipboard": (
        "X Lag Time\tRecord 1: a\tRecord 2: b\t\n" + rows(X, Y, Y),
        "us",
        2,
        False,
    ),
    "GeoSpec": (
        "[GITData]\nTestType=3\nDimensions=40,1\n[Data]\nX\tY\tReal\tImaginary\n"
        + rows(X, 0 * X, Y, 0.1 * Y),
        "ms",
        1,
        False,
    ),
    "Bruker minispec": (
        "".join(f"{i}\t{X[i]:.10f}\t{Y[i]:.10f}\n" for i in range(40)),
        "ms",
        1,
        False,
    ),
    "SAXS profile": (
        "Sample description: a\n" + rows(X, Y, 0 * Y + 0.01, between="  ") + "creator: someone\n",
        None,
        1,
        False,
    ),
    "GNOM output": (
        "#### G N O M ####\n S  J EXP  ERROR  J REG  I REG\n\n 0.0  0.8\n"
        + rows(X, Y, 0 * Y + 0.01, Y, Y, between="  ")
        + "\n Distance distribution\n0 0 0\n",
        None,
        1,
        False,
    ),
    "canSAS XML": (cansas(a=cansas_data(), b=cansas_data()), "1/Å", 2, False),
    "ISIS RKH": (
        " LOQ simulated\n a\n   40    0    0    0    1   40    0\n     0     0     0     0\n"
        " 3 (F12.5,2E16.6)\n" + profile(),
        "1/Å",
        1,
        False,
    ),
    "NIST SANS": (
        "FILE: a\nMON CNT   LAMBDA   DET ANG\n1e+08  6  25\n"
        "The 6 columns are | Q (1/A) | I(Q) (1/cm) | std. dev. I(Q) (1/cm) | sigmaQ | meanQ |\n"
        + profile(X / 10, X, 0 * X + 1),
        "1/Å",
        1,
        False,
    ),
    "PDH": (
        "simulated\nSAXS BOX\n  40  0  0  0  0  0  0  0\n  0.0  261.2  0.0  1.0  0.1542\n"
        f"  25.0  1.5  0.0  0.0  0.0\n{profile()}"
        '<?xml version="1.0"?>\n<fileinfo><column key="X"><value key="unit">n_m^-1</value>'
        "</column></fileinfo>",
        "1/nm",
        1,
        False,
    ),
    "SasView text": ("<X>   <Y>   <dY>   <dX>\n" + profile(X / 10), None, 1, False),
    "Gamry": (
        gamry("CHRONOA", CURVE={"T s": X, "Vf V vs. Ref.": 0 * X + 0.5, "Im A": Y}),
        "s",
        1,
        False,
    ),
    "BioLogic": (
        biologic(
            "Chronoamperometry",
            {"mode": 2, "ox/red": 1, "time/s": X, "control/V": 0.5, "Ewe/V": 0.5, "<I>/mA": Y},
        ),
        "s",
        1,
        False,
    ),
    "Flex correlator": (
        "FLXA\n[Parameters]\nMode= Single Auto\n\n[CorrelationFunction]\n0.5\t0\n"
        + rows(X, Y + 1e-9)
        + "\n[IntensityHistory]\n0\t28\n",
        "s",
        1,
        False,
    ),
    "PyCorrFit": (
        "# This file was created using PyCorrFit\n# Lag time [s]\tExperimental\tFitted\n"
        + rows(X, Y, Y)
        + "#\n# BEGIN TRACE\n0.2\t33\n",
        "s",
        1,
        False,
    ),
    "Zeiss ConfoCor": (
        "Carl Zeiss ConfoCor3\nBEGIN FcsData 30000\n"
        + "".join(
            f"\tBEGIN FcsEntry 10000\n\tRepetition = {k}\n\tChannel = Auto-correlation\n"
            f"\tCountRateArray = 1 2\n\t0.2\t33\n\tCorrelationArray = 40 2\n{rows(X, Y)}\tEND\n"
            for k in (0, -1)
        )
        + "END\n",
        "s",
        2,
        False,
    ),
    "ZPlot": (
        "ZPLOT2 ASCII\n  Data Points:   40\n  Freq(Hz)\tAmpl\tZ'(a)\tZ''(b)\nEnd Comments\n"
        + rows(X, 0 * X + 0.01, Y, -Y),
        "Hz",
        1,
        False,
    ),
    "VersaStudio": (
        "<Application>\nName=VersaStudio\n</Application>\n<Segment1>\n"
        "Definition=Point #, E(V), I(A), Elapsed Time(s), Frequency(Hz), Z Real, Z Imag, 0\n"
        + rows(range(40), Y, Y, range(40), X, Y, -Y, between=",")
        + "</Segment1>\n",
        "Hz",
        1,
        False,
    ),
    "VersaStudio export": (
        "Potential (V)\tCurrent (A)\tElapsed Time (s)\tFrequency (Hz)\tZre (ohms)\tZim (ohms)\n"
        + rows(Y, Y, range(40), X, Y, -Y),
        "Hz",
        1,
        False,
    ),
}
