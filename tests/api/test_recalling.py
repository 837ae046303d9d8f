"""A repeated job takes its data from the store only if reading its files would give the same."""

import os

import pytest

import mortdask
from mortdask.data import fingerprint, reading
from tests.support import contents, gompertz, job

pytestmark = pytest.mark.filterwarnings("ignore::mortdask.ResultWarning")


@pytest.fixture
def parsed(monkeypatch):
    """The names of the files that have been parsed."""
    names = []
    grids_of = reading.grids_of

    def noted(file, encoding):
        names.append(file.stem)
        return grids_of(file, encoding)

    monkeypatch.setattr(reading, "grids_of", noted)
    return names


def write_population(folder, name, pace=0.02):
    folder.mkdir(exist_ok=True)
    frame = gompertz(ages=range(60, 100), pace=pace, noise=0.01).assign(population=name)
    frame.to_csv(folder / f"{name}.csv", index=False, float_format="%.8f")


@pytest.fixture
def run(tmp_path, parsed):
    """A function that runs a job whose store is finished already."""

    def run_job(overwrite=False, **data):
        data = {"source": str(tmp_path / "data"), "populations": None, "years": None} | data
        tables = job(data=data, forecast={"until": 2012, "draws": 10})
        return mortdask.run(tables, tmp_path / "store", workers=1, overwrite=overwrite)

    write_population(tmp_path / "data", "North")
    run_job()
    parsed.clear()
    return run_job


def test_a_repeated_job_parses_nothing_and_changes_nothing(run, parsed, tmp_path):
    before = contents(tmp_path / "store")
    run()
    assert parsed == []
    assert contents(tmp_path / "store") == before


def test_changed_numbers_are_seen_in_a_file_of_the_same_size_and_time(run, tmp_path):
    path = tmp_path / "data" / "North.csv"
    before = path.stat()
    write_population(tmp_path / "data", "North", pace=0.021)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size
    with pytest.raises(mortdask.InputError, match="the data of North/female have changed"):
        run()


def test_an_added_file_is_read(run, tmp_path):
    write_population(tmp_path / "data", "South")
    assert set(run().status()["population"]) == {"North", "South"}


@pytest.mark.parametrize(
    "change", [{"overwrite": True}, {"check_rates": False}, {"populations": ["North"]}]
)
def test_the_files_are_read_for_another_request(run, parsed, change):
    run(**change)
    assert parsed == ["North"]


def test_another_reader_reads_again(run, parsed, monkeypatch):
    monkeypatch.setattr(fingerprint, "_reader_digest", lambda: "a later release")
    run()
    assert parsed == ["North"]


def test_damaged_data_in_the_store_are_read_again_and_repaired(run, parsed, tmp_path):
    before = contents(tmp_path / "store")
    (tmp_path / "store/observed/North/female/mx/c.0.0").write_bytes(b"damaged")
    run()
    assert parsed == ["North"]
    assert contents(tmp_path / "store") == before
