"""How each plate reader's export is told, and the labels that it leaves out or puts elsewhere."""

import itertools
import re
from collections.abc import Mapping, Sequence

from steadfit.io.instruments.export import Export, is_value, marked_by
from steadfit.io.plates import softmax
from steadfit.io.plates.conditions import COUNTER, TEMPERATURE, TIME, kind_of_title
from steadfit.io.plates.sheet import Heading, Line, Program, is_reading
from steadfit.io.wells import SHAPES, row_name, well_of

_GEN5_PREAMBLE = r'(?m)^"?(?:Reader Type:|Procedure Details|Experiment File Path:)'
# The preamble is optional, but the heading of the temperature, as in `T° 600`, is Gen5's own.
_GEN5_HEADER = r'(?m)^[\t,;]?Time[\t,;]"?T[^\w\s,;]{1,3} [^\t\n]{1,80}[\t,;][A-Z]\d{1,2}\b'
_TECAN = (
    r'(?m)^"?(?:Application:[ \t,;]*(?:SparkControl|Tecan i-control)'
    r"|Cycle Nr\.(?:[\t,;]Time \[m?s\]|[\t,;]1\b.*\nTime \[m?s\]))"
)
_MARS = r'(?m)^[\t,;]?"?(?:Test [Nn]ame: |Testname: |Test ID: |Well[ \n]Row"?[\t,;])'
_SKANIT = r'\A[\s,;]*"?(?:Measurement results|Raw data[\s,;]*\d{4}-)|\.skax|SkanIt Software'
_MAGELLAN = r"(?m)Well positions|^\"?Date of measurement: .*Time of measurement"
_MAGELLAN_CYCLE = re.compile(r".*\d / (\d+ sec) / (\S+ ?.C)")
_SHORT_NUMBER = 15  # characters
_LARGEST = max(SHAPES.values())


def _picture(lines: Sequence[Line], left: int, width: int, heading: Heading | None) -> list[Line]:
    """With the numbers and letters that bare rows of readings lack."""
    head = Line(lines[0].number, ["", *map(str, range(1, width + 1))], heading)
    rows = (Line(line.number, [row_name(k), *line.cells[left:]]) for k, line in enumerate(lines))
    return [head, *rows, Line(lines[-1].number, [])]


def _record(lines: Sequence[Line], index: int) -> dict[str, str]:
    """A line of names over a line of values."""
    below = lines[index + 1].cells if index + 1 < len(lines) else []
    return {name: text.strip('="') for name, text in zip(lines[index].cells, below, strict=False)}


def _envision_heading(record: Mapping[str, str], has_repeats: bool) -> Heading:
    title = record.get("Formula", "").partition(" = ")[0] or record.get("Label", "")
    return Heading(
        f"Plate {record.get('Plate', '')}",
        f"{title} channel 2" if record.get("Measinfo", "").startswith("De=2nd") else title,
        {"Repeat": record.get("Repeat", "")} if has_repeats else {},
        "Formula" not in record,
    )


def _is_bare(line: Line) -> bool:
    return all(map(is_reading, filter(None, line.cells)))


def _past_background(body: list[Line]) -> list[Line]:
    """From the first line of the readings on, which is empty if the plate's first row is."""
    top = next((k + 1 for k, line in enumerate(body) if not line.cells), 0)
    said = next((k for k in range(top, len(body)) if body[k].cells), top)
    if "ackground information" in "".join(line.cell(0) for line in body[said : said + 1]):
        top = next((k + 1 for k in range(said, len(body)) if not body[k].cells), len(body))
    return body[top:]


def _envision(export: Export, lines: list[Line], notes: list[str]) -> list[Line]:
    """A record describes each plate, whose picture may have no numbers or letters."""
    starts = [k for k, line in enumerate(lines[:-1]) if line.cell(0) == "Plate information"]
    end = next((k for k, line in enumerate(lines) if line.cell(0) == "Basic assay information"), 0)
    records = [_record(lines, start + 1) for start in starts]
    has_repeats = len({record.get("Repeat") for record in records}) > 1
    found = [] if starts else lines
    for record, start, stop in zip(records, starts, [*starts[1:], len(lines)], strict=False):
        body = _past_background(lines[start + 3 : end if start < end < stop else stop])
        filled = [k for k, line in enumerate(body) if line.cells]
        if not filled:
            raise export.damaged(f"no readings follow line {lines[start].number}")
        heading, first = _envision_heading(record, has_repeats), filled[0]
        if len(body[first].cells) == 1 and not _is_bare(body[first]):  # a caption
            body, first = body[first + 1 :], 0
        if not body or not all(map(_is_bare, body[first : first + 2])):
            found += [line._replace(heading=heading) for line in body[first : first + 1]]
            found += body[first + 1 :]
            continue
        rows = list(itertools.takewhile(_is_bare, body))
        height = max((k + 1 for k, line in enumerate(rows) if line.cells), default=0)
        width = max(len(line.cells) for line in rows)
        if not 0 < height <= _LARGEST[0] or width > _LARGEST[1]:
            raise export.damaged(f"the readings below line {lines[start].number} fit no plate")
        found += _picture(rows[:height], 0, width, heading)
    return found


def _gen5(export: Export, lines: list[Line], notes: list[str]) -> list[Line]:
    """In a CSV file, and a workbook made of one, a label such as GFP:485,530 falls in two."""
    pairs = {*re.findall(r'Excitation: (\S+?),[ "]*Emission: ([\d/]+)', export.head)}
    pairs |= {
        *re.findall(r"[,\t]T\W{1,3} [^,\t\n]*?([\d/]{3,7})[,\t]([\d/]{3,7})[,\t][A-Z]", export.text)
    }
    found = []
    for line in lines if pairs else ():
        cells = list(line.cells)
        for k in sorted({0, 1, 2, len(cells) - 2} & {*range(len(cells) - 1)}, reverse=True):
            is_label = len(cells) == 2 or not is_value(cells[k])
            if is_label and any(
                cells[k].endswith(a) and cells[k + 1].startswith(b) for a, b in pairs
            ):
                cells[k : k + 2] = [f"{cells[k]},{cells[k + 1]}"]
        found.append(line._replace(cells=cells))
    return found or lines


def _victor(export: Export, lines: list[Line], notes: list[str]) -> list[Line]:
    """The pictures below the list only repeat it, and without the times."""
    is_listed = [line.cells[:3] == ["Plate", "Repeat", "Well"] for line in lines[:1]]
    return list(itertools.takewhile(lambda line: line.cells, lines)) if any(is_listed) else []


def _kaleido(export: Export, lines: list[Line], notes: list[str]) -> list[Line]:
    """Later versions put in a record what earlier ones put in a caption."""
    found = list(lines)
    for index, line in enumerate(lines[:-1]):
        if line.cells[:2] == ["Barcode", "Repeat"]:
            record = _record(lines, index)
            said = (f"{name.replace(' ', '')}: {text}" for name, text in record.items() if text)
            found[index : index + 2] = Line(line.number, list(said)), Line(line.number + 1, [])
    return found


def _tecan(export: Export, lines: list[Line], notes: list[str]) -> list[Line]:
    """Where several spots of a well were read, its name heads the cycles. Its curve is the mean."""
    found, well = [], ""
    for line, below in itertools.pairwise([*lines, Line(0, [])]):
        label = line.cell(0)
        if well_of(label) and kind_of_title(below.cell(0)) == TIME:
            well, label = label, "Cycle Nr."
        elif not label:
            well = ""
        elif well and not kind_of_title(label):
            label = well if label == "Mean" else f"{well} {label}"
        found.append(line._replace(cells=[label, *line.cells[1:]]) if label else line)
    return found


def _skanit(export: Export, lines: list[Line], notes: list[str]) -> list[Line]:
    """Multiskan Sky has the times in a table of their own, below that of the readings."""
    found, above = list(lines), None
    for index, line in enumerate(lines):
        if kind_of_title(line.cell(0)) != COUNTER:
            continue
        if above is not None and all(kind_of_title(cell) == TIME for cell in line.cells[1:]):
            for k, times in enumerate(itertools.takewhile(lambda n: n.cells, lines[index:])):
                own = lines[above + k]
                if own.cell(0) == times.cell(0):
                    found[above + k] = own._replace(
                        cells=[own.cells[0], times.cell(1), *own.cells[1:]]
                    )
                found[index + k] = Line(times.number, [])
            notes.append("x is the time at which the first well was read.")
        above = index
    return found


def _multiskan(export: Export, lines: list[Line], notes: list[str]) -> list[Line]:
    """Bare pictures, in which a short number may be followed by two tabs."""
    found = []
    texts = [export.lines[line.number - 1] for line in lines]

    def is_row(pair: tuple[Line, str]) -> bool:
        return pair[1].count("\t") > 2 and all(map(is_reading, filter(None, pair[0].cells)))

    counts = [pair[1].count("\t") for pair in zip(lines, texts, strict=True) if is_row(pair)]
    width = max(set(counts), key=counts.count, default=0)
    for are_rows, run in itertools.groupby(zip(lines, texts, strict=True), is_row):
        if not are_rows:
            found += [line for line, _ in run]
            continue
        rows = []
        for line, text in run:
            if (extra := text.count("\t") - width) > 0:
                text = re.sub(rf"(?<=\t)([^\t]{{1,{_SHORT_NUMBER}}}\t)\t", r"\1", text, count=extra)
            if text.count("\t") != width:
                raise export.damaged(f"line {line.number} does not have {width} cells")
            rows.append(Line(line.number, [cell.strip() for cell in text.split("\t")]))
        found += _picture(rows[: _LARGEST[0]], 1, width, None)
    return found


def _magellan(export: Export, lines: list[Line], notes: list[str]) -> list[Line]:
    """A line for each cycle, and below them the wells side by side, each ahead of its readings."""
    cycles = [found for line in lines if (found := _MAGELLAN_CYCLE.fullmatch(line.cell(0)))]
    if len(cycles) < 2:
        return lines
    listed = [
        Line(1, [title, *(own[k] for own in cycles)]) for k, title in ((1, TIME), (2, TEMPERATURE))
    ]
    rest = []
    for line in lines[len(cycles) :]:
        places = [
            k for k, cell in enumerate(line.cells) if well_of(cell) and is_value(line.cell(k + 1))
        ]
        for start, end in itertools.pairwise([*places, len(line.cells)] if places else []):
            cells = line.cells[start:end]
            if any(cells[len(cycles) + 1 :]):
                raise export.damaged(
                    f"on line {line.number}, {cells[0]} has more readings than cycles"
                )
            listed.append(Line(line.number, cells[: len(cycles) + 1]))
        rest += [] if places else [line]
    return [*listed, Line(1, []), *rest]


def _is_gen5(export: Export) -> object:
    has_preamble = "Software Version" in export.head and re.search(_GEN5_PREAMBLE, export.head)
    return has_preamble or re.search(_GEN5_HEADER, export.head)


def _is_magellan(export: Export) -> object:
    has_cycles = _MAGELLAN_CYCLE.match(export.head[:200].replace('"', ""))
    return has_cycles or re.search(_MAGELLAN, export.head + export.tail)


# The first that recognizes a file reads it.
PROGRAMS = [
    Program("SoftMax Pro", marked_by(r'\A\s*"?##BLOCKS *='), labelled=softmax.labelled),
    Program(
        "BioTek Gen5",
        _is_gen5,
        plate=r"^Plate Number\t(.*)",
        raw=r"(^|:)(\d{3,4}(/\d+)?(,\d{3}(/\d+)?)?|Lum\S*|Alpha|.*Spectrum)( \[\w+\])?$",
        labels_all=True,
        labelled=_gen5,
    ),
    Program("Tecan", marked_by(_TECAN), title=r"^(?:Label: |Name\t)(.+)", labelled=_tecan),
    Program(
        "BMG MARS",
        marked_by(_MARS),
        plate=r"^ID1: ?([^\t]+)",
        raw=r"^(\d+\. )?Raw Data|^$",
        labels_all=True,
    ),
    Program(
        "EnVision",
        marked_by(r'(?m)^"?Plate information[ "\t,;]*\n"?Plate"?[\t,;]'),
        labelled=_envision,
    ),
    Program(
        "Kaleido",
        marked_by(r'(?m)^"?(EnSight Results|Barcode:\s.*PlateRepeat:)'),
        plate=r"^Barcode:\s([^\t,]+)",
        title=r"(?:^Results? for|AnalysisParameter:)\s([^\t]+)",
        n_titles=2,
        labelled=_kaleido,
    ),
    Program(
        "Wallac Victor",
        marked_by(r"\APlate[\t,;]Repeat[\t,;]Well[\t,;]Type[\t,;]"),
        labelled=_victor,
    ),
    Program(
        "Thermo SkanIt",
        marked_by(_SKANIT),
        raw=r"(?i)\b(abs|raw|rlu|rfu|absorbance|fluorescence|luminescence|\w+metric\d)\b",
        n_titles=2,
        labelled=_skanit,
    ),
    Program("Thermo Multiskan", marked_by(r"\A\s*Results of \w+metric\d"), labelled=_multiskan),
    Program("Tecan Magellan", _is_magellan, labelled=_magellan),
]
UNKNOWN = Program("", lambda export: True)


def program_of(export: Export) -> Program | None:
    return next((program for program in PROGRAMS if program.recognizes(export)), None)
