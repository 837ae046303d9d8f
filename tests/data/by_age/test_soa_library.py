"""The Society of Actuaries' tables, against a parse of their XML that shares no code with ours."""

import re
from functools import cached_property
from itertools import pairwise
from xml.etree import ElementTree

import numpy as np
import pytest

from mortdask import InputError
from mortdask.data.by_age import read_base_tables, read_scales

# The library's own codes of content, which the reader does not look at.
MORTALITY = {"1", "2", "3", "4", "57", "78", "83", "84", "85"}
SCALE = "22"
# Files of those codes that are of no use, with the cause.
UNUSABLE = {
    950: "remarriage",
    **dict.fromkeys((1473, 1489), "monthly"),
    **dict.fromkeys((1554, 2034, 2035, 2153), "only select rates"),
    **dict.fromkeys((2718, 2829), "as survivors cannot"),
    **dict.fromkeys((2835, 2855, 3139, 3140), "factors"),
    2953: "counted from a base year",
    **dict.fromkeys((2963, 2964), "exponential formula"),
}


class Published:
    def __init__(self, path):
        root = ElementTree.parse(path).getroot()
        self.path, self.number = path, int(path.stem[1:])
        self.content = root.find(".//ContentType")
        self.tables = root.findall("Table")
        self.name = root.findtext(".//TableName")
        self.description = self.tables[-1].findtext(".//TableDescription")

    def sexes(self):
        """Return the sexes that it must serve, and those that it must not."""
        for text in (self.name, self.description):
            if re.search(r"blend|unisex|male combined|male and female", text, re.I):
                return ["female", "male"], []
            named = set(re.findall(r"\b((?:fe)?male)s?\b", text.lower()))
            if len(named) == 1:
                return list(named), list({"female", "male"} - named)
        return [], []

    def by_age(self, tables, year="2005"):
        values = {}
        for table in tables:
            for axis in table.findall("Values/Axis"):
                for cell in axis.iter("Y"):
                    is_wanted = axis.get("t") is None or cell.get("t") == year or len(axis[0]) == 1
                    if is_wanted and (cell.text or "").strip():
                        values[int(axis.get("t") or cell.get("t"))] = float(cell.text)
        return values

    def read(self, sex):
        if self.content.get("tc") == SCALE:
            return read_scales(self.path, [sex])[sex]
        words = self.description if self.name.startswith("RP") and self.tables[1:] else None
        return read_base_tables(self.path, [sex], 2005, words)[sex]

    @cached_property
    def for_any_sex(self):
        try:
            return self.read("male")
        except InputError as error:
            if "no male rates" not in str(error):
                raise
        return self.read("female")


@pytest.fixture(scope="module")
def library(shared):
    return [Published(path) for path in sorted((shared / "data/actuarial/soa").glob("*.xml"))]


def usable(library, codes):
    of_content = [file for file in library if file.content.get("tc") in codes]
    return [file for file in of_content if file.number not in UNUSABLE]


def test_other_content_is_refused_for_what_it_is(library):
    for file in library:
        code = file.content.get("tc")
        if code not in MORTALITY:
            with pytest.raises(InputError, match=re.escape(file.content.text)):
                read_base_tables(file.path, ["male"], 2005, None)
        if file.number in UNUSABLE:
            with pytest.raises(InputError, match=UNUSABLE[file.number]):
                assert file.for_any_sex


@pytest.mark.slow
def test_only_a_projection_scale_is_a_scale(library):
    for file in library:
        if file.content.get("tc") != SCALE:
            with pytest.raises(InputError, match="not a projection scale"):
                read_scales(file.path, ["male"])


def test_nineteen_in_twenty_tables_and_scales_are_usable(library):
    wanted = [file for file in library if file.content.get("tc") in MORTALITY | {SCALE}]
    assert len(usable(library, MORTALITY | {SCALE})) >= 0.95 * len(wanted) > 0


def check_survival(file, table):
    """Survival between the ages of the file is that of its l, or of its groups' q."""
    is_abridged = file.tables[-1].findtext(".//Increment") != "1"
    values = file.by_age(file.tables if is_abridged else file.tables[-1:])
    ages = sorted(age for age in values if values[age])
    for age, following in pairwise(ages):
        survival = np.prod(1 - table.at(np.arange(age, following)))
        expected = values[following] / values[age] if values[ages[0]] > 1 else 1 - values[age]
        assert survival == pytest.approx(expected), (file.number, age)


@pytest.mark.parametrize("step", [5, pytest.param(1, marks=pytest.mark.slow)])
def test_every_mortality_table_has_the_files_own_rates(library, step):
    for file in usable(library, MORTALITY)[::step]:
        table = file.for_any_sex
        values = file.by_age(file.tables[-1:])
        if file.tables[-1].findtext(".//Increment") != "1" or max(values.values()) > 1:
            check_survival(file, table)
            continue
        proper = {age: q for age, q in values.items() if 0 < q < 1}
        assert table.at(np.array(list(proper))).tolist() == list(proper.values()), file.number


def test_every_scale_has_the_files_own_rates(library):
    for file in usable(library, {SCALE}):
        values = file.by_age(file.tables)
        expected = np.array(list(values.values()))
        sign = -1 if "Australian" in file.name else 1
        rates = file.for_any_sex.at(np.array(2005), np.array(list(values)))
        assert rates.tolist() == (sign * expected).tolist(), file.number


@pytest.mark.slow
def test_a_table_serves_its_own_sex_alone(library):
    for file in usable(library, MORTALITY | {SCALE}):
        served, refused = file.sexes()
        for sex in served:
            assert file.read(sex).notes
        for sex in refused:
            with pytest.raises(InputError, match=f"no {sex} rates"):
                file.read(sex)


def test_am92_gives_the_annuity_of_the_actuarial_tables(shared):
    table = read_base_tables(shared / "data/actuarial/soa/t2360.xml", ["male"], 1992, None)["male"]
    alive = np.cumprod(np.append(1, 1 - table.at(np.arange(65, 121))))
    assert alive @ 1.04 ** -np.arange(len(alive)) == pytest.approx(12.2756, abs=5e-5)
