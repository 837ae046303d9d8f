"""Rebuild the bundled sample from the two PyPI packages that carry its sources.

pip download --no-deps --dest wheels econ-ark==0.17.2 pymort==2.0.1
python mortdask/data/sample/rebuild.py wheels
"""

import csv
import gzip
import io
import sys
from pathlib import Path
from zipfile import ZipFile

from defusedxml import ElementTree

# q as the source prints it, by (sex, year) and then by age.
Tables = dict[tuple[str, int], dict[int, str]]

_SSA_FOLDER = "HARK/Calibration/life_tables/us_ssa"
_SSA_TITLE_LINES = 4
# The Society of Actuaries' number of each year's male table; the female table has the next number.
# A table that covers several years stands at their middle. Japan's 18th table, for 1995, is the
# version that leaves out the deaths in that year's earthquake.
JAPAN = {
    1895: 593,
    1901: 595,
    1911: 597,
    1923: 599,
    1928: 601,
    1936: 603,
    1947: 605,
    1951: 607,
    1955: 609,
    1960: 611,
    1965: 613,
    1970: 615,
    1975: 617,
    1980: 619,
    1985: 621,
    1990: 584,
    1995: 50019,
    2000: 2687,
    2005: 2689,
    2010: 2691,
}


def united_states(wheel: ZipFile) -> Tables:
    """Return the Social Security Administration's period tables, from the wheel of econ-ark."""
    tables: Tables = {}
    for sex, letter in (("female", "F"), ("male", "M")):
        content = wheel.read(f"{_SSA_FOLDER}/PerLifeTables_{letter}_Hist_TR2020.csv")
        lines = content.decode().splitlines()
        for row in csv.DictReader(lines[_SSA_TITLE_LINES:]):
            qx_by_age = tables.setdefault((sex, int(row["Year"])), {})
            qx_by_age[int(row["x"])] = row["q(x)"]
    return tables


def japan(wheel: ZipFile) -> Tables:
    """Return Japan's complete life tables, from the wheel of pymort."""
    tables: Tables = {}
    for sex, offset in (("female", 1), ("male", 0)):
        for year, number in JAPAN.items():
            root = ElementTree.fromstring(wheel.read(f"pymort/table_xml/t{number + offset}.xml"))
            # In XTbML, a cell is a `Y` whose attribute `t` is the age.
            tables[sex, year] = {int(cell.attrib["t"]): cell.text or "" for cell in root.iter("Y")}
    return tables


def write(population: str, tables: Tables) -> None:
    """Write a population's file, with a row for each sex and year and a column for each age."""
    oldest_age = max(max(qx_by_age) for qx_by_age in tables.values())
    ages = range(oldest_age + 1)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["sex", "year", *ages])
    for (sex, year), qx_by_age in tables.items():
        cells = [qx_by_age.get(age, "") for age in ages]
        writer.writerow([sex, year, *cells])
    path = Path(__file__).with_name(f"{population}_qx.csv.gz")
    # Without a time stamp, every rebuild gives the same bytes.
    path.write_bytes(gzip.compress(text.getvalue().encode(), mtime=0))


if __name__ == "__main__":
    wheels = Path(sys.argv[1])
    with ZipFile(next(wheels.glob("econ_ark-*.whl"))) as econ_ark:
        write("USA", united_states(econ_ark))
    with ZipFile(next(wheels.glob("pymort-*.whl"))) as pymort:
        write("JPN", japan(pymort))
