"""A base table serves the sex that its file names, and the other only when asked."""

import pytest

from mortdask import InputError
from tests.data.by_age.base_tables import frame, read, saved, titled
from tests.data.by_age.rate_tables import Q, xtbml


@pytest.mark.parametrize(
    ("name", "sex"),
    [
        *[(name, "male") for name in ("S1PMA", "am92", "PNML00", "Hommes", "TH 00-02", "t_M")],
        *[(name, "female") for name in ("S3PFA_H", "PFA92C10", "WL00", "GBV 1985", "Total Female")],
    ],
)
def test_a_table_of_one_sex_serves_the_other_only_when_asked(tmp_path, name, sex):
    path = saved(tmp_path, frame(qx=Q).to_csv(index=False), f"{name}.csv")
    other = "female" if sex == "male" else "male"
    assert f"; {sex} by its file name" in read(path, sex).notes[0]
    for source in (path, {"total": path}):
        with pytest.raises(InputError, match=f"no {other} rates.*{other}=FILE"):
            read(source, other)
    assert "as you asked" in read({other: path}, other).warnings[0]


@pytest.mark.parametrize(
    "about",
    [
        {"name": "Table 7", "description": "Pensioners, males, amounts"},
        {"name": "RP Rates-Total Dataset", "description": "RP Rates-Total Dataset Male"},
        {"name": "VBT RR50", "description": "Male 50%, Non-Smoker"},
        {"keyword": "Male"},
        {"comments": "Study Data: the experience of male lives in 1970."},
    ],
)
def test_a_woman_is_not_valued_on_a_table_whose_small_print_says_men(tmp_path, about):
    path = saved(tmp_path, xtbml([{"values": Q}], **about), "t1.xml")
    assert read(path).qx.tolist() == Q.tolist()
    with pytest.raises(InputError, match="no female rates, only male"):
        read(path, "female")


@pytest.mark.parametrize("name", ["Table B (80% Male Blend)", "Unisex", "Male and Female Combined"])
def test_a_blend_serves_any_sex_with_a_note(tmp_path, name):
    path = saved(tmp_path, xtbml([{"values": Q}], name=name), "t1.xml")
    assert "unisex by its name" in read(path, "female").notes[0]


def test_a_name_outranks_a_description_that_contradicts_it(tmp_path):
    path = saved(tmp_path, xtbml([{"values": Q}], name="AFC00", description="Males"), "t1.xml")
    assert "name says female and its description male" in read(path, "female").warnings[0]


@pytest.mark.parametrize("headings", [("qx", "qy"), ("H", "M"), ("M", "F"), ("PMA92", "PFA92")])
def test_each_sex_gets_its_own_column(headings):
    table = frame(**{headings[0]: Q, headings[1]: Q / 2})
    assert read(table).qx.tolist() == Q.tolist()
    assert read({"female": table}, "female").qx.tolist() == (Q / 2).tolist()


def test_a_line_among_the_ages_begins_the_other_sexs_table(tmp_path):
    men, women = (frame(qx=qx).to_csv(index=False) for qx in (Q, Q / 2))
    path = saved(tmp_path, f"Males\n{men}\nFemales\n{women}")
    assert read(path).qx.tolist() == Q.tolist()
    assert read(path, "female").qx.tolist() == (Q / 2).tolist()


def test_a_share_of_a_mens_table_is_no_blend():
    with pytest.raises(InputError, match="no female rates"):
        read(frame(**{"95% male annuitants": Q}), "female")


def test_a_letter_after_a_tables_code_is_no_sex():
    table = frame(S3PMA_M=Q, S3PMA_H=1.2 * Q)
    assert read(table, column="S3PMA_M").qx.tolist() == Q.tolist()
    with pytest.raises(InputError, match="no female rates, only male"):
        read(table, "female")


@pytest.mark.parametrize("sex", ["female", "male"])
@pytest.mark.parametrize("headings", ["L M H", "qx_L qx_M", "C D E F"])
def test_letters_that_name_variants_are_no_sexes(headings, sex):
    table = frame(**dict.fromkeys(headings.split(), Q))
    with pytest.raises(InputError, match="--base-column"):
        read(table, sex)
    assert "names no sex" in read(table, sex, headings.split()[-1]).notes[0]


def test_h_and_m_are_sexes_with_a_warning_unless_the_title_names_one(tmp_path):
    table = frame(M=Q, H=1.2 * Q)
    assert "hombres and mujeres" in read(table, "female").warnings[0]
    path = saved(tmp_path, "Female pensioners\n" + table.to_csv(index=False))
    assert read(path, "female", "H").qx == pytest.approx(1.2 * Q)
    with pytest.raises(InputError, match="no male rates"):
        read(path)


def test_a_mens_table_that_mentions_a_blend_is_none(tmp_path):
    with pytest.raises(InputError, match="no female rates"):
        read(titled(tmp_path, "Males, before unisex blending", frame(qx=Q)), "female")
