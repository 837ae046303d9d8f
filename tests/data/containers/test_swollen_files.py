"""A small file that stands for a huge table is refused before the memory is taken."""

import bz2
import gzip
import io
import json
import lzma
import struct
import subprocess
import sys
import zipfile
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

import mortdask
from mortdask.data.containers.files import find_files
from mortdask.data.containers.opening import grids_of
from mortdask.data.containers.spreadsheets.xls import xls_extents
from tests.data.containers import swollen
from tests.data.containers.swollen import ods, ods_cell, ods_row, rds, xls, xlsb, xlsx, zipped

LONG = "x" * 30_000
CELLS, TEXT = "cells, the limit", "characters of text, the limit"
# Each file is read in a child whose memory is capped at 1 GiB above what its imports took.
READER = """
import resource, sys
import psutil, pyarrow.parquet, rdata, xarray
import mortdask
read = mortdask.read
cap = psutil.Process().memory_info().vms + 2**30
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for line in sys.stdin:
    path = line.strip()
    try:
        read(xarray.open_dataset(path, engine="h5netcdf") if path.endswith(".nc") else path)
        print("it was read", flush=True)
    except mortdask.InputError as error:
        print(repr(str(error)), flush=True)
"""


def parquet_of(column, **options):
    stream = io.BytesIO()
    table = pa.table({"a": column})
    parquet.write_table(table, stream, compression="zstd", store_schema=False, **options)
    return stream.getvalue()


def repeated_text(rows):
    return pa.DictionaryArray.from_arrays(np.zeros(rows, np.int8), [LONG])


def one_list(values):
    return pa.ListArray.from_arrays([0, len(values)], values)


def stata_with_shared_text(version, byteorder="<"):
    stream = io.BytesIO()
    frame = pd.DataFrame({"age": 1.0, "note": pd.Series([LONG] * 2000, dtype=object)})
    frame.to_stata(stream, version=version, byteorder=byteorder, convert_strl=["note"])
    return stream.getvalue()


def json_stat(labels, axes):
    dimension = {f"axis{n}": {"category": {"index": labels}} for n in range(axes)}
    return json.dumps({"id": list(dimension), "dimension": dimension, "value": {}}).encode()


def pc_axis(labels, axes):
    names = [f'"axis{n}"' for n in range(axes)]
    listed = ",".join(f'"{label}"' for label in labels)
    values = "".join(f"VALUES({name})={listed};\n" for name in names)
    return f'CHARSET="ANSI";\nSTUB={",".join(names)};\n{values}DATA=1;'.encode()


def netcdf(size):
    stream = io.BytesIO()
    with h5netcdf.File(stream, "w") as file:
        file.dimensions = {"year": size, "age": size}
        file.create_variable("mx", ("year", "age"), float, chunks=(10, 10))
    return stream.getvalue()


def zip_that_understates(method):
    content = bytearray(zipped({"a.csv": bytes(10**6)}, method))
    struct.pack_into("<I", content, content.rindex(b"PK\x01\x02") + 24, 10)
    return bytes(content)


def r_factor(rows):
    attributes = {"levels": swollen.r_strings(LONG), "class": swollen.r_strings("factor")}
    return swollen.r_integers(*[1] * rows, **attributes)


def r_stmomo(size):
    axis, counts = swollen.r_sequence(size), swollen.r_integers(1)
    return swollen.r_list({"Dxt": counts, "Ext": counts, "ages": axis, "years": axis})


NUMBERS = [str(number) for number in range(1000)]
SHARED_CELL = '<c t="s"><v>0</v></c>'
FILES = {
    "text.ods": (TEXT, lambda: ods(ods_row(ods_cell(LONG, 1000), 1000))),
    "numbers.ods": ("values, the limit", lambda: ods(ods_row(ods_cell(1, 15), 10**6))),
    "spaces.ods": (TEXT, lambda: ods(ods_row(ods_cell('<text:s text:c="2000000000"/>')))),
    "far.ods": (
        CELLS,
        lambda: ods(ods_row(ods_cell(), 10**6) + ods_row(ods_cell(None, 45) + ods_cell(1))),
    ),
    "formula.ods": (
        TEXT,
        lambda: ods(ods_row(f'<table:table-cell table:formula="{LONG}"/>', 10**6)),
    ),
    "text.xlsx": (TEXT, lambda: xlsx(f"<row>{SHARED_CELL * 100}</row>" * 1000, [LONG])),
    "sheets.xlsx": (TEXT, lambda: xlsx(f"<row>{SHARED_CELL * 1000}</row>", [LONG], sheets=200)),
    "far.xlsx": (
        CELLS,
        lambda: xlsx('<row><c r="A1"><v>1</v></c><c r="AS999999"><v>1</v></c></row>'),
    ),
    "unplaced.xlsx": (
        CELLS,
        lambda: xlsx(f'<row>{SHARED_CELL * 1000}</row><row r="999999">{SHARED_CELL}</row>', ["a"]),
    ),
    "text.xlsb": (TEXT, lambda: xlsb([(row, 0, 0) for row in range(50_000)], [LONG])),
    "far-text.xlsb": (CELLS, lambda: xlsb([(0, 0, 1.0), (10**6, 16_000, "a" * 200)])),
    "far.xlsb": (CELLS, lambda: xlsb([(0, 0, 1.0), (10**6, 16_000, 1.0)])),
    "text.xls": (TEXT, lambda: xls([(0, 0, "é€" * 9000)] + [(r, 0, LONG) for r in range(1, 5000)])),
    "far.xls": (CELLS, lambda: xls([(0, 0, 1), (65_535, 255, 1)], sheets=10)),
    "rows.parquet": ("rows, the limit", lambda: parquet_of(pa.nulls(10**7))),
    "list.parquet": ("values in one column", lambda: parquet_of(one_list(pa.nulls(10**7)))),
    "text.parquet": (TEXT, lambda: parquet_of(repeated_text(10**6))),
    "nested.parquet": (TEXT, lambda: parquet_of(one_list(repeated_text(10**5)))),
    "prefixes.parquet": (
        TEXT,
        lambda: parquet_of([LONG] * 2000, use_dictionary=False, column_encoding="DELTA_BYTE_ARRAY"),
    ),
    "wide.parquet": (TEXT, lambda: parquet_of(pa.nulls(2000, pa.binary(30_000)))),
    "sequence.rds": ("values in one sequence", lambda: rds(swollen.r_sequence(2 * 10**9))),
    "rows.rds": ("rows, the limit", lambda: rds(swollen.r_frame({}, 2 * 10**9))),
    "padded.rds": (TEXT, lambda: rds(swollen.r_strings(LONG, *["a"] * 20_000))),
    "factor.rds": (TEXT, lambda: gzip.compress(rds(r_factor(10**5)))),
    "matrix.rds": (CELLS, lambda: rds(r_stmomo(10**5))),
    "length.rds": ("cannot be read as R", lambda: rds(swollen.r_object(19, 2 * 10**9, b""))),
    "117.dta": (TEXT, lambda: stata_with_shared_text(117)),
    "118.dta": (TEXT, lambda: stata_with_shared_text(118)),
    "119.dta": (TEXT, lambda: stata_with_shared_text(119, ">")),
    "cube.json": (CELLS, lambda: json_stat(NUMBERS, 4)),
    "sparse.json": ("rows, the limit", lambda: json_stat(NUMBERS[:160], 3)),
    "labels.json": (TEXT, lambda: json_stat([LONG * 10, *NUMBERS], 2)),
    "records.json": (CELLS, lambda: json.dumps([{n: 1} for n in range(30_000)]).encode()),
    "cube.px": (CELLS, lambda: pc_axis(NUMBERS, 4)),
    "cube.nc": (CELLS, lambda: netcdf(10**5)),
    "a.csv.gz": ("times its size", lambda: gzip.compress(bytes(2**24)) * 200),
    "a.csv.bz2": ("times its size", lambda: bz2.compress(bytes(2**22)) * 1000),
    "a.csv.xz": ("times its size", lambda: lzma.compress(bytes(2**22), preset=0) * 300),
    "lines.csv.gz": ("lines, the limit", lambda: gzip.compress(b"1,2\n" * 7_000_000)),
    "twice.zip": (
        "times its size",
        lambda: zipped(
            {"a.csv.gz": gzip.compress(b"1" * 100_000, 0) * 3 + gzip.compress(bytes(2**24)) * 3}
        ),
    ),
    "deflate.zip": ("Bad CRC", lambda: zip_that_understates(zipfile.ZIP_DEFLATED)),
    "bzip2.zip": ("larger than it says", lambda: zip_that_understates(zipfile.ZIP_BZIP2)),
}


class CappedReader:
    """A child process that reads files, and is started again if one ends it."""

    def __init__(self):
        self.child = None

    def refusal(self, path):
        if self.child is None or self.child.poll() is not None:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            root = Path(__file__).parents[3]
            self.child = subprocess.Popen([sys.executable, "-c", READER], cwd=root, **pipes)
        print(path, file=self.child.stdin, flush=True)
        return self.child.stdout.readline() or f"the process ended with {self.child.wait()}"


@pytest.fixture(scope="module")
def capped():
    if sys.platform != "linux":
        pytest.skip("memory is capped only on Linux")
    reader = CappedReader()
    yield reader
    reader.child.communicate()


# This file must unpack 256 MiB to be refused. Smaller ones test the same limit on gzip.
SLOW_FILE = "a.csv.gz"
NAMES = [name for name in FILES if name != SLOW_FILE]


@pytest.mark.parametrize("name", [*NAMES, pytest.param(SLOW_FILE, marks=pytest.mark.slow)])
def test_a_file_that_swells_is_refused_for_its_cause(name, capped, tmp_path):
    cause, make = FILES[name]
    (tmp_path / name).write_bytes(make())
    assert cause in capped.refusal(tmp_path / name)


def cells_of(path, content):
    path.write_bytes(content)
    (grid,) = grids_of(find_files(path)[0], None)[0]
    return [list(row) for row in grid.rows()]


def test_the_empty_cells_and_rows_that_end_a_formatted_sheet_cost_nothing(tmp_path):
    ending = ods_cell(None, 16_000) + ods_cell(None, 380) + ods_cell()
    filled = ods_row(ods_cell(1) + ods_cell() + ods_cell("a") + ending)
    formats = '<calcext:condition calcext:value="1"/>'
    content = ods(ods_row(ending, 2) + filled * 5000 + ods_row(ending, 10**6) + formats)
    assert cells_of(tmp_path / "a.ods", content) == [["", "", ""]] * 2 + [[1, "", "a"]] * 5000


def test_formatted_cells_without_a_value_do_not_widen_a_sheet(tmp_path):
    rows = '<row><c r="A1"><v>1</v></c></row><row r="999999"><c r="XFC999999" s="0"></c>'
    assert cells_of(tmp_path / "a.xlsx", xlsx(rows + '<c r="XFD999999" s="0"/></row>')) == [[1]]


def test_a_binary_workbook_within_the_limits_is_read(tmp_path):
    content = xlsb([(0, 0, 0), (1, 1, 2.5)], ["age"])
    assert cells_of(tmp_path / "a.xlsb", content) == [["age", ""], ["", 2.5]]


def test_shared_strings_are_measured_across_the_records_of_an_xls_file():
    texts = [("a", "é", "€")[row % 3] * (1 + row * 97 % 9001) for row in range(200)]
    (extent,) = xls_extents(xls([(row, 2, text) for row, text in enumerate(texts * 2)]))
    assert (extent.rows, extent.columns, extent.text) == (400, 3, 2 * sum(map(len, texts)))


def test_a_million_rows_that_repeat_their_labels_are_read(tmp_path):
    label = pa.DictionaryArray.from_arrays(np.zeros(10**6, np.int8), ["deferred pensioner, " * 3])
    (tmp_path / "a.parquet").write_bytes(parquet_of(label))
    (grid,) = grids_of(find_files(tmp_path / "a.parquet")[0], None)[0]
    assert grid.frame.shape == (10**6, 1)


@pytest.mark.parametrize(
    "method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA]
)
def test_an_archive_is_read_however_it_is_packed(method, tmp_path):
    rows = "".join(f"2000,female,{age},{0.0001 * 1.08**age}\n" for age in range(101))
    (tmp_path / "a.zip").write_bytes(zipped({"a.csv": "year,sex,age,mx\n" + rows}, method))
    assert mortdask.read(tmp_path / "a.zip")["mx"].sel(age=50).item() == pytest.approx(
        0.0001 * 1.08**50
    )


@pytest.mark.parametrize("options", [{}, {"use_dictionary": False}, {"row_group_size": 1}])
def test_parquet_columns_of_any_type_can_be_measured(options, tmp_path):
    texts = ["a", None, "b"]
    columns = {
        "with.dot": pa.array(texts),
        "large": pa.array(texts, pa.large_string()),
        "view": pa.array(texts, pa.string_view()),
        "bytes": pa.array([b"a", None, b""]),
        "category": pa.array(texts).dictionary_encode(),
        "missing": pa.array([None] * 3, pa.string()),
        "list": pa.array([texts, None, []]),
        "struct": pa.array([{"number": 1, "text": text} for text in texts]),
        "map": pa.array([[("k", "v")], None, []], pa.map_(pa.string(), pa.string())),
    }
    parquet.write_table(pa.table(columns), tmp_path / "a.parquet", **options)
    (grid,) = grids_of(find_files(tmp_path / "a.parquet")[0], None)[0]
    assert grid.frame.shape == (3, len(columns))
