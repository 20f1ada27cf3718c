"""Small files in each instrument's layout, all with the same simulated decay."""

import numpy as np

X = np.geomspace(1, 5000, 40).round(3)
Y = (0.8 * np.exp(-X / 100)).round(6)


def rows(*columns, between="\t"):
    return "".join(
        between.join(f"{v:.9g}" for v in row) + "\n" for row in zip(*columns, strict=True)
    )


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
}
