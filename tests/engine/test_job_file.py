import pytest

import mortdask
from mortdask.job.loading import load_job
from tests.support import cli, job, write_job

TEXT = """[data]
source = "sample"
populations = ["USA"]
years = [1980, 2010]

[models.lc]
kind = "lee-carter"

[forecast]
until = 2030
draws = 50
"""
MISTAKES = [
    ("draws = 50", "drows = 50", ["line 11", "forecast.drows", "Did you mean 'draws'"]),
    ("draws = 50", "draws = 0", ["line 11", "greater than or equal to 1"]),
    ("draws = 50", "draws = true", ["line 11", "expected a number"]),
    ("[forecast]", "[forcast]", ["line 9", "Did you mean 'forecast'"]),
    ("until = 2030", "", ["forecast.until", "required"]),
    ("until = 2030", "until = 2005", ["line 10", "fitted up to 2010"]),
    ("until = 2030", "until = ", ["not valid TOML", "line 10"]),
    ('"lee-carter"', '"lee-carte"', ["line 7", "Did you mean 'lee-carter'"]),
    ('"lee-carter"', '"lee-carter"\nadjust = "e1"', ["line 8", "Did you mean 'e0'"]),
    ('"lee-carter"', '"cbd"', ["needs deaths and exposures"]),
    ('["USA"]', '["USB"]', ["unknown population 'USB'", "Did you mean 'USA'"]),
    ("[1980, 2010]", "[1700, 1750]", ["line 4", "no data for years 1700-1750", "1900-2017"]),
    ("[1980, 2010]", "[2010, 1980]", ["line 4", "2010 is after 1980"]),
    ('"sample"', '"nowhere"', ["nowhere"]),
    ('"sample"', '"C:\\Users\\x"', ["Windows path"]),
    ('"sample"', "3", ["a source is a path"]),
    ("models.lc", 'models."../../x"', ["a label is"]),
    ("draws = 50", '[output]\nmeasures = ["e0"]', ["line 12", "unknown measure 'e0'"]),
    ("draws = 50", "[scenarios.a]\nstress = -20", ["line 12", "greater than -1"]),
    ("draws = 50", '[scenarios.a]\npace = 2\npopulations = ["SWE"]', ["unknown population 'SWE'"]),
    ("draws = 50", "[scenarios.a]\nshock = 1\nstart = 2040", ["ends before it"]),
    (
        '"lee-carter"',
        '"ch"\nas_published = true\n[scenarios.a]\npace = 2',
        ["no meaning for the model lc"],
    ),
    ("draws = 50", '[cluster]\nqueue = "a; rm"', ["line 12", "letters, digits"]),
]


@pytest.mark.parametrize(("old", "new", "parts"), MISTAKES)
def test_a_mistake_gets_one_message_before_any_work(tmp_path, old, new, parts):
    (tmp_path / "job.toml").write_text(TEXT.replace(old, new))
    done = cli("run", tmp_path / "job.toml")
    assert done.exit_code == 2
    assert done.stderr.count("\n") == 1
    assert all(part in done.stderr for part in parts), done.stderr
    assert not (tmp_path / "job.zarr").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_job_saved_on_windows(tmp_path, encoding):
    (tmp_path / "job.toml").write_bytes(
        TEXT.replace("models.lc", 'models."modèle"').replace("\n", "\r\n").encode(encoding)
    )
    assert list(load_job(tmp_path / "job.toml").models) == ["modèle"]


def test_years_that_the_data_lack_and_scenarios_that_miss_a_model_are_named_up_front(tmp_path):
    tables = job(
        {"jam-jar": {"ages": [60, 100]}},
        data={"years": [1890, 2010]},
        scenarios={"young": {"stress": 1, "ages": [0, 20]}},
    )
    done = cli("run", write_job(tmp_path / "job.toml", tables), "--dry-run")
    assert "USA has no data for 1890-1899" in done.stderr
    assert "young has no meaning for jam-jar" in done.stderr


def test_lists_expand_to_named_grids():
    models = {
        "lc": {
            "kind": "lee-carter",
            "adjust": ["none", "e0"],
            "years": [[1950, 2000], [1970, 2000]],
            "exclude_years": [1980, 1981],
        }
    }
    loaded = load_job(job(models, scenarios={"s": {"pace": [0.5, 2], "ages": [60, 90]}}))
    assert list(loaded.scenarios) == ["baseline", "s-pace=0.5", "s-pace=2"]
    assert len(loaded.models) == 4
    options = loaded.models["lc-adjust=e0-years=1970-2000"].options
    assert (options.adjust, options.years, options.exclude_years) == (
        "e0",
        (1970, 2000),
        [1980, 1981],
    )


def test_models_lists_each_with_its_options():
    listing = cli("models").stdout
    assert all(f"\n{name}\n" in f"\n{listing}" for name in mortdask.model_names())
    assert "none, deaths, e0" in cli("models", "lee-carter").stdout
