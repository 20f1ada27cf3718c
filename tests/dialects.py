"""Writes a table as people and their programs save it."""

import datetime
import io
import zipfile
from xml.sax.saxutils import escape

import xlsxwriter

DIALECTS = [
    (",", "."),
    (", ", "."),
    (",", ","),
    (";", "."),
    (";", ","),
    ("\t", "."),
    ("\t", ","),
    ("   ", "."),
    ("  ", ","),
    ("|", "."),
]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
TITLES = [[], [["Run 7"]], [["# made on 2020-01-01"], []], [["Operator", "AB"], ["Gain", 80], []]]
FOOTERS = [[], [["End of data"]], [[], ["Mean", 1.5, 2.5]], [["# 12 rows"]]]


def _number(value, mark, style):
    if style == "fortran":
        text = f"{value:.12E}".replace("E", "D")
    else:
        text = f"{value:,}" if style == "grouped" else repr(value)
    return text.translate(str.maketrans(".,", ",.")) if mark == "," else text


def as_text(rows, separator=",", mark=".", style="plain", line_end="\n"):
    def cell(value):
        text = value if isinstance(value, str) else _number(value, mark, style)
        return f'"{text}"' if (separator.strip(" ") or " ") in text and text[0] != "#" else text

    return "".join(separator.join(map(cell, row)) + line_end for row in rows)


def random_file(rng, header, rows):
    """The file's bytes, and the line of its first row of data."""

    def pick(choices):
        return choices[rng.integers(len(choices))]

    separator, mark = pick(DIALECTS)
    is_spaced = not separator.strip(" ")
    units = [["s", *["mV"] * (len(header) - 1)]] * pick([0, 1])
    above = [*pick(TITLES), header, *units]
    table = [*above, *rows[:2], *[[]] * pick([0, 0, 1]), *rows[2:], *pick(FOOTERS)]
    if not is_spaced:
        left, right = [""] * pick([0, 0, 2]), [""] * pick([0, 0, 1])
        table = [row if len(row) < 2 else [*left, *row, *right] for row in table]
    style, line_end = pick(["plain", "plain", "grouped", "fortran"]), pick(["\n", "\r\n", "\r"])
    declared = f"sep={separator}{line_end}" * (len(separator) == 1 and pick([0, 0, 1]))
    text = declared + as_text(table, separator, mark, style, line_end)
    return text.encode(pick(ENCODINGS)), len(above) + bool(declared) + 1


def xlsx(sheets, corner=(0, 0)):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        styles = {
            kind: book.add_format({"num_format": pattern})
            for kind, pattern in (
                (datetime.datetime, "yyyy-mm-dd hh:mm"),
                (datetime.time, "hh:mm:ss"),
                (datetime.timedelta, "[h]:mm:ss"),
            )
        }
        book.set_properties({"created": datetime.datetime(2020, 1, 1)})
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for i, row in enumerate(rows, corner[0]):
                for j, value in enumerate(row, corner[1]):
                    if value == "#DIV/0!":
                        sheet.write_formula(i, j, "=1/0", None, value)
                    else:
                        sheet.write(i, j, value, styles.get(type(value)))
    return content.getvalue()


def xls(sheets, corner=(0, 0)):
    import xlwt

    book, content = xlwt.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for i, row in enumerate(rows, corner[0]):
            for j, value in enumerate(row, corner[1]):
                sheet.write(i, j, value)
    book.save(content)
    return content.getvalue()


def zipped(parts):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return content.getvalue()


def ods(sheets, corner=(0, 0)):
    def cell(value):
        if isinstance(value, str):
            text = f"<text:p>{escape(value)}</text:p>"
            return f'<table:table-cell office:value-type="string">{text}</table:table-cell>'
        return f'<table:table-cell office:value-type="float" office:value="{value!r}"/>'

    def gap(count):
        return f'<table:table-cell table:number-columns-repeated="{count}"/>' * bool(count)

    def blank(count):
        repeats = f'table:number-rows-repeated="{count}"'
        return f"<table:table-row {repeats}>{gap(1024)}</table:table-row>" * bool(count)

    tables = "".join(
        f'<table:table table:name="{name}">{blank(corner[0])}'
        + "".join(
            f"<table:table-row>{gap(corner[1])}{''.join(map(cell, row))}{gap(9)}</table:table-row>"
            for row in rows
        )
        + f"{blank(1_000_000)}</table:table>"
        for name, rows in sheets.items()
    )
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": f"<office:document-content {spaces}>{body}</office:document-content>",
        }
    )


WORKBOOKS = {"xlsx": xlsx, "xls": xls, "ods": ods}
