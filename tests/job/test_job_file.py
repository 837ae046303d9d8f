"""A job file is read as people write it, and each mistake in it gets one clear message."""

import pytest

import mortdask
from mortdask.job import counting
from mortdask.job.loading import load_job
from mortdask.store.files import Files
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
def test_a_job_that_was_saved_on_windows_is_read(tmp_path, encoding):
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


def grid_job(models, scenarios, **tables):
    """A job with a grid of models, and a grid of scenarios beside the baseline."""
    windows = [[1900 + number % 50, 1990 + number // 50] for number in range(models)]
    paces = [number / 1000 for number in range(scenarios)]
    lee_carter = {"lc": {"kind": "lee-carter", "years": windows}}
    return job(lee_carter, scenarios={"s": {"pace": paces}}, **tables)


def test_grids_that_multiply_too_far_are_named_before_any_is_validated(tmp_path):
    tables = grid_job(500, 1000)
    tables["models"]["lc"]["adjust"] = "not valid"
    with pytest.raises(mortdask.InputError) as refusal:
        mortdask.run(tables, tmp_path / "a.zarr")
    message = str(refusal.value)
    assert "500 models x 1,001 scenarios, with the baseline, make 500,500 forecasts" in message
    assert "[scenarios.s] makes 1,000 (1,000 pace); [models.lc] makes 500 (500 years)" in message
    assert "Shorten a list" in message
    assert "keep" not in message
    assert not (tmp_path / "a.zarr").exists()


def test_a_job_at_the_limit_of_forecasts_is_loaded():
    loaded = load_job(grid_job(500, 499))
    assert len(loaded.models) * len(loaded.scenarios) == 250_000


def test_populations_and_sexes_count_towards_the_limit_of_forecasts(tmp_path, monkeypatch):
    monkeypatch.setattr(counting, "MAX_FORECASTS", 300)
    tables = grid_job(10, 9, data={"populations": None, "sexes": None})
    with pytest.raises(mortdask.InputError, match=r"10 scenarios x 4 series .* make 400"):
        mortdask.run(tables, tmp_path / "a.zarr")


def test_origins_count_towards_the_limit_of_forecasts(tmp_path, monkeypatch):
    monkeypatch.setattr(counting, "MAX_FORECASTS", 300)
    backtest = {"origins": range(2000, 2010), "horizon": 5}
    tables = grid_job(10, 1, data={"populations": None, "sexes": None}, backtest=backtest)
    with pytest.raises(mortdask.InputError, match=r"10 models x 10 origins x 4 .* make 400"):
        mortdask.backtest(tables, tmp_path / "a.zarr")


def test_forecasts_that_alone_would_fill_the_disk_are_named_as_the_cause(tmp_path, monkeypatch):
    monkeypatch.setattr(Files, "free_bytes", lambda files: 10**7)
    with pytest.raises(mortdask.InputError, match=r"200 forecasts. Even without draws") as refusal:
        mortdask.run(grid_job(10, 19), tmp_path / "a.zarr")
    assert "keep" not in str(refusal.value)


def test_doubts_about_a_scenarios_scale_are_warned_of(tmp_path):
    (tmp_path / "scale.csv").write_text("age,male\n60,0.01\n61,0.01\n62,0.01\n")
    scenarios = {"s": {"improvement_scale": {"female": str(tmp_path / "scale.csv")}}}
    with pytest.warns(mortdask.ResultWarning, match="scenario s: .*male"):
        mortdask.run(job(scenarios=scenarios), tmp_path / "a.zarr", workers=1)


def test_a_grid_within_one_table_names_its_lists():
    values = [number / 1000 for number in range(200)]
    with pytest.raises(mortdask.InputError, match=r"40,000 combinations \(200 pace x 200 stress\)"):
        load_job(job(scenarios={"s": {"pace": values, "stress": values}}))


@pytest.mark.parametrize(
    "tables",
    [
        {"data": {"exclude_years": range(10**30)}},
        {"output": {"ages": range(10**15)}},
        {"backtest": {"origins": range(10**15), "horizon": 5}},
        {"models": {"lee-carter": {"pandemic_years": [range(10**15)]}}},
    ],
)
def test_a_huge_range_is_refused_before_it_is_listed(tables):
    with pytest.raises(mortdask.InputError, match=r"expected at most 10,000 values, not range"):
        load_job(job(**tables))
