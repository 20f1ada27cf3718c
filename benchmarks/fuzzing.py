"""Damages our own inputs at random. Each parser must end in a result or an InputError.

The tests make a short run. `python benchmarks/fuzzing.py 20000` makes a long one.
"""

import io
import json
import random
import re
import sys
import tempfile
import traceback
import warnings
import zipfile
from pathlib import Path

import numpy as np

import steadfit as sf
from steadfit.formula.parser import parse
from steadfit.io.deck import read_deck
from steadfit.io.saved import write_document
from steadfit.models.named import NAMED_MODELS

TESTS = Path(__file__).parents[1] / "tests"
PIECES = [
    *(bytes([code]) for code in b"\n\r\t ,;\"'#-+.:=()<>/*^`%\x00\xff0e"),
    *(b"1e999", b"nan", b"-1", b"99999999999999999999", b"\n\n", b"sep=", b"12:30", b"1/2/2025"),
    *(text.encode() for text in ("\u00b2", "\uff11", "\u2028", "\u00a0", "\ufeff")),
]
VALUES = [None, True, -1, 0, 10**30, 1e308, 0.5, "", "x", [], [[]], {}, [1, "a"], {"a": 1}]


def mutated(rng, content):
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        parts = re.split(rng.choice([rb"(?<=\n)", rb"(?<=[\s,;>])", rb"\b"]), content)
        i, j = rng.randrange(len(parts)), rng.randrange(len(parts))
        match rng.randrange(7):
            case 0:
                del parts[i]
            case 1:
                parts[i] = rng.choice(PIECES)
            case 2:
                parts.insert(i, rng.choice(PIECES))
            case 3:
                parts[i], parts[j] = parts[j], parts[i]
            case 4:
                parts.insert(i, parts[j])
            case 5:
                del parts[i:j]
            case _:
                parts = [content[: rng.randrange(len(content) + 1)]]
        content = b"".join(parts)
    return content


def repacked(rng, content):
    """Damage inside an archive, which its checksums would otherwise catch."""
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(packed, "w") as new:
        chosen = rng.choice([n for n in old.namelist() if not re.search("theme|Props", n)])
        for name in old.namelist():
            new.writestr(name, mutated(rng, old.read(name)) if name == chosen else old.read(name))
    return packed.getvalue()


def opened(path, content, **options):
    path.write_bytes(content)
    reading = sf.read(path, **options)
    repr(reading)
    json.dumps(reading.to_dict(), allow_nan=False)
    assert all(len(curve.x) == len(curve.y) for curve in reading.curves)


def formulas(rng, path):
    text = rng.choice([f"y = {model.formula}" for model in NAMED_MODELS.values()])
    parse(mutated(rng, text.encode()).decode(errors="replace"))


def tables(rng, path):
    from dialects import random_file

    rows = [[k, rng.gauss(0, 1), rng.gauss(0, 1000)] for k in range(rng.randrange(1, 7))]
    stamp = rng.choice([None, None, "0:0{}:00", "1/1{}/2025 10:00", "s{}"])
    rows = [[stamp.format(k) if stamp else k, *rest] for k, *rest in rows]
    header = rng.choice([["t", "y", "y"], ["t", "400", "450"], ["t", "y", "sd"]])
    if rng.random() < 0.2:
        header, rows = header * 2, [row * 2 for row in rows]
    rows += [header, *rows] * (rng.random() < 0.2)
    content = random_file(np.random.default_rng(rng.randrange(10**6)), header, rows)[0]
    options = rng.choice([{}, {}, {}, {"header": rng.randrange(5)}, {"separator": "space"}])
    opened(path, mutated(rng, content), **options)


def workbooks(rng, path):
    from dialects import WORKBOOKS

    kind = rng.choice(list(WORKBOOKS))
    content = WORKBOOKS[kind]({"a": [["t", "y"], [1, 2.5], [2, "n.d."], [3, 4.5]]}, (1, 1))
    is_inside = kind != "xls" and rng.random() < 0.8
    opened(path, repacked(rng, content) if is_inside else mutated(rng, content))


def instruments(rng, path):
    from curve_exports import CURVE_EXPORTS, prism_archive
    from exports import EXPORTS
    from plate_exports import ENDPOINTS, KINETICS

    texts = [*CURVE_EXPORTS.values(), *(export[0] for export in EXPORTS.values())]
    texts += [*ENDPOINTS.values(), *KINETICS.values()]
    is_archive = rng.random() < 0.05
    opened(
        path,
        repacked(rng, prism_archive()) if is_archive else mutated(rng, rng.choice(texts).encode()),
    )


def decks(rng, path):
    controls = [
        ("GMNMX", 1, 0.1),
        ("GMNMX", 2, 100),
        ("NG", "", 9),
        ("IWT", "", 1),
        ("LAST", "", 1),
    ]
    cards = "".join(f" {name:<6}{index:>5}{value:15.6E}\n" for name, index, value in controls)
    cards += f" IFORMY\n (2(1X,E14.6))\n END\n NSTEND{6:5}{0.1:15.6E}{4:15.6E}\n"
    path.write_bytes(
        mutated(rng, f" OUR OWN\n{cards}{f'{0.5:15.6E}{0.25:15.6E}{chr(10)}' * 3}".encode())
    )
    read_deck(path)


def saved_models(rng, path):
    """Half of them get a right checksum, so that the damage reaches the code behind it."""
    content = rng.choice(sorted((TESTS / "saved").glob("*-version-*.json"))).read_bytes()
    if rng.random() < 0.5:
        path.write_bytes(mutated(rng, content))
    else:
        document = json.loads(content)
        kind, version = document.pop("format"), document.pop("format_version")
        del document["checksum"]
        node, key = document, rng.choice(list(document))
        while isinstance(node[key], dict | list) and node[key] and rng.random() < 0.75:
            node = node[key]
            key = rng.choice(list(node)) if isinstance(node, dict) else rng.randrange(len(node))
        node[key] = rng.choice(VALUES)
        write_document(path, kind, version, document)
    sf.load(path)


PARSERS = (formulas, tables, workbooks, instruments, decks, saved_models)


def attempt(parser, seed, folder):
    try:
        with warnings.catch_warnings(action="error"):
            parser(random.Random(seed), folder / "input")
    except sf.InputError:
        return "refused"
    return "read"


if __name__ == "__main__":
    sys.path.append(str(TESTS))
    count, wanted = int(sys.argv[1]), sys.argv[2:]
    with tempfile.TemporaryDirectory() as name:
        for parser in (p for p in PARSERS if p.__name__ in wanted or not wanted):
            faults = {}
            for seed in range(count):
                try:
                    attempt(parser, seed, Path(name))
                except Exception as error:  # noqa: BLE001 - any other end is the finding
                    frames = traceback.extract_tb(error.__traceback__)
                    own = [f for f in frames if "steadfit" in f.filename] or frames
                    place = f"{Path(own[-1].filename).name}:{own[-1].lineno}"
                    faults.setdefault(place, f"seed {seed}, {error!r:.100}")
            print(f"{parser.__name__}: {count} inputs, {len(faults)} faults", flush=True)
            for place, fault in faults.items():
                print(f"  {place}: {fault}", flush=True)
