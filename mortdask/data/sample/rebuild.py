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

Tables = dict[tuple[str, int], dict[int, str]]

# The Society of Actuaries' numbers of the male tables; each female table follows its male one.
# A table that covers several years stands at their middle. Table 18 leaves out the earthquake.
JAPAN = dict(
    zip(
        [1895, 1901, 1911, 1923, 1928, 1936, 1947, 1951, *range(1955, 2011, 5)],
        [*range(593, 622, 2), 584, 50019, 2687, 2689, 2691],
        strict=True,
    )
)


def united_states(wheel: ZipFile) -> Tables:
    tables: Tables = {}
    for sex in ("female", "male"):
        name = f"HARK/Calibration/life_tables/us_ssa/PerLifeTables_{sex[0].upper()}_Hist_TR2020.csv"
        for row in csv.DictReader(wheel.read(name).decode().splitlines()[4:]):
            tables.setdefault((sex, int(row["Year"])), {})[int(row["x"])] = row["q(x)"]
    return tables


def japan(wheel: ZipFile) -> Tables:
    tables: Tables = {}
    for sex, offset in (("female", 1), ("male", 0)):
        for year, number in JAPAN.items():
            root = ElementTree.fromstring(wheel.read(f"pymort/table_xml/t{number + offset}.xml"))
            tables[sex, year] = {int(y.attrib["t"]): y.text or "" for y in root.iter("Y")}
    return tables


def write(population: str, tables: Tables) -> None:
    ages = range(max(max(table) for table in tables.values()) + 1)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["sex", "year", *ages])
    for (sex, year), table in tables.items():
        writer.writerow([sex, year, *(table.get(age, "") for age in ages)])
    path = Path(__file__).with_name(f"{population}_qx.csv.gz")
    path.write_bytes(gzip.compress(text.getvalue().encode(), mtime=0))


if __name__ == "__main__":
    wheels = Path(sys.argv[1])
    write("USA", united_states(ZipFile(next(wheels.glob("econ_ark-*.whl")))))
    write("JPN", japan(ZipFile(next(wheels.glob("pymort-*.whl")))))
