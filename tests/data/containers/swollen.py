"""Write small files that stand for very large tables. Each function returns a file's bytes."""

import io
import struct
import zipfile

import xlwt

ODS_TYPE = "application/vnd.oasis.opendocument.spreadsheet"
RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def zipped(members, method=zipfile.ZIP_DEFLATED):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def ods_cell(value=None, repeats=1):
    opening = "<table:table-cell"
    if repeats > 1:
        opening += f' table:number-columns-repeated="{repeats}"'
    if value is None:
        return f"{opening}/>"
    if isinstance(value, str):
        opening += ' office:value-type="string"'
    else:
        opening += f' office:value-type="float" office:value="{value}"'
    return f"{opening}><text:p>{value}</text:p></table:table-cell>"


def ods_row(cells, repeats=1):
    return f'<table:table-row table:number-rows-repeated="{repeats}">{cells}</table:table-row>'


def ods(rows):
    content = (
        "<office:document-content><office:body><office:spreadsheet>"
        f'<table:table table:name="a">{rows}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    manifest = "<manifest:manifest></manifest:manifest>"
    return zipped({"mimetype": ODS_TYPE, "content.xml": content, "META-INF/manifest.xml": manifest})


def _relations(target):
    return (
        f'<Relationships><Relationship Id="r1" Type="{RELATIONS}/worksheet" Target="{target}"/>'
        "</Relationships>"
    )


def _package(workbook):
    return (
        f'<Relationships><Relationship Id="r1" Type="{RELATIONS}/officeDocument" '
        f'Target="{workbook}"/></Relationships>'
    )


def xlsx(rows, strings=(), sheets=1):
    """Every sheet names the same part."""
    names = "".join(f'<sheet name="s{n}" sheetId="{n + 1}" r:id="r1"/>' for n in range(sheets))
    workbook = f'<workbook xmlns:r="{RELATIONS}"><sheets>{names}</sheets></workbook>'
    items = "".join(f"<si><t>{text}</t></si>" for text in strings)
    return zipped(
        {
            "_rels/.rels": _package("xl/workbook.xml"),
            "xl/workbook.xml": workbook,
            "xl/_rels/workbook.xml.rels": _relations("worksheets/sheet1.xml"),
            "xl/sharedStrings.xml": f"<sst>{items}</sst>",
            "xl/worksheets/sheet1.xml": f"<worksheet><sheetData>{rows}</sheetData></worksheet>",
        }
    )


def _xlsb_record(kind, body=b""):
    head = b""
    for number in (kind, len(body)):
        while number > 127:
            head += bytes([number & 127 | 128])
            number >>= 7
        head += bytes([number])
    return head + body


def _wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def xlsb(cells, strings=()):
    """`cells` are (row, column, value), where an int is the index of a shared string."""
    record = _xlsb_record
    sheet = [record(129), record(148, bytes(16)), record(145)]
    for row, column, value in cells:
        sheet.append(record(0, struct.pack("<I", row) + bytes(13)))
        if isinstance(value, int):
            sheet.append(record(7, struct.pack("<III", column, 0, value)))
        elif isinstance(value, str):
            sheet.append(record(6, struct.pack("<II", column, 0) + _wide(value)))
        else:
            sheet.append(record(5, struct.pack("<IId", column, 0, value)))
    shared = [record(159, struct.pack("<II", len(strings), len(strings)))]
    shared += [record(19, b"\0" + _wide(text)) for text in strings]
    listed = record(156, bytes(8) + _wide("r1") + _wide("a"))
    return zipped(
        {
            "_rels/.rels": _package("xl/workbook.bin"),
            "xl/workbook.bin": record(131) + listed + record(144) + record(132),
            "xl/_rels/workbook.bin.rels": _relations("worksheets/sheet1.bin"),
            "xl/sharedStrings.bin": b"".join(shared) + record(160),
            "xl/worksheets/sheet1.bin": b"".join(sheet) + record(146) + record(130),
        }
    )


def xls(cells, sheets=1):
    book = xlwt.Workbook()
    for number in range(sheets):
        sheet = book.add_sheet(f"s{number}")
        for row, column, value in cells:
            sheet.write(row, column, value)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def _integers(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


R_NULL = _integers(254)


def _r_text(text):
    return _integers(0x40009, len(text)) + text.encode()


def _r_symbol(name):
    return _integers(1) + _r_text(name)


def r_object(kind, length, body, **attributes):
    flags = kind | (0x200 if attributes else 0) | (0x100 if "class" in attributes else 0)
    pairs = [_integers(0x402) + _r_symbol(name) + value for name, value in attributes.items()]
    return _integers(flags, length) + body + (b"".join(pairs) + R_NULL if pairs else b"")


def r_integers(*numbers, **attributes):
    return r_object(13, len(numbers), _integers(*numbers), **attributes)


def r_strings(*texts):
    return r_object(16, len(texts), b"".join(map(_r_text, texts)))


def r_list(items, **attributes):
    return r_object(19, len(items), b"".join(items.values()), names=r_strings(*items), **attributes)


def r_frame(columns, rows):
    attributes = {"class": r_strings("data.frame"), "row.names": r_integers(-(2**31), -rows)}
    return r_list(columns, **attributes)


def r_sequence(length):
    """1:length, as R saves it."""
    parts = [_r_symbol("compact_intseq"), _r_symbol("base"), r_integers(13)]
    kind = b"".join(_integers(2) + part for part in parts) + R_NULL
    return _integers(238) + kind + r_object(14, 3, struct.pack(">3d", length, 1, 1)) + R_NULL


def rds(value):
    return b"X\n" + _integers(3, 0x40300, 0x30500, 5) + b"UTF-8" + value
