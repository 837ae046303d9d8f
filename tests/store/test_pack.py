"""A packed store answers as its folder does, and only a consistent store is packed."""

import pickle
import shutil
import zipfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import pytest
import xarray as xr
from zarr.storage import ZipStore

import mortdask
from mortdask.api import packing
from mortdask.store.files import Files
from mortdask.store.landing import begin_growth
from mortdask.store.lock import locked
from mortdask.store.store import Store
from tests.store.cuts import TWO_SCENARIOS, answers, run
from tests.store.fixture_jobs import FIXTURES
from tests.support import cli, contents, local_cluster

SLOW = "forecasts/USA/female/lee-carter/slow"
LARGER = TWO_SCENARIOS | {"forecast": TWO_SCENARIOS["forecast"] | {"draws": 60}}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pack") / "store.zarr"
    run(TWO_SCENARIOS, folder)
    return folder


@pytest.fixture(scope="module")
def packed(finished):
    path = finished.with_name("store [1].zip")
    mortdask.pack(finished, path)
    return path


@pytest.fixture
def store(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "store.zarr")


def members(path):
    with zipfile.ZipFile(path) as archive:
        assert {info.compress_type for info in archive.infolist()} == {zipfile.ZIP_STORED}
        return {name: archive.read(name) for name in archive.namelist()}


def draws_of(store):
    return mortdask.Results(store).draws(age=65).compute(scheduler="sync")


def test_a_zip_gives_the_folders_answers(finished, packed, tmp_path):
    assert members(packed) == contents(finished)
    assert answers(mortdask.open(packed)) == answers(mortdask.open(finished))
    assert cli("query", packed).stdout == cli("query", finished).stdout
    assert cli("status", packed, "--verify").exit_code == 0
    assert cli("report", packed, "--out", tmp_path / "page.html").exit_code == 0


def test_xarray_reads_a_zip_as_it_reads_the_folder(finished, packed):
    trees = [
        xr.open_datatree(source, engine="zarr", consolidated=False).load()
        for source in (ZipStore(packed), finished)
    ]
    assert trees[0].identical(trees[1])


@pytest.mark.parametrize("fixture", sorted(FIXTURES.glob("*.zarr")), ids=lambda path: path.name)
def test_a_store_of_any_format_is_packed(fixture, tmp_path):
    results = mortdask.pack(fixture, tmp_path / "old.zip")
    assert members(tmp_path / "old.zip") == contents(fixture)
    assert results.query(age=66).equals(mortdask.open(fixture).query(age=66))


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_threads_and_processes_read_one_zip(finished, packed, pool):
    opened = Store(packed)
    opened.manifest()
    with pool(2) as workers:
        results = list(workers.map(draws_of, [opened, pickle.loads(pickle.dumps(opened))] * 2))
    assert all(map(draws_of(finished).equals, results))


def test_a_zip_with_64_bit_sizes_and_offsets_is_read(finished, tmp_path, monkeypatch):
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 500)
    monkeypatch.setattr(zipfile, "ZIP_FILECOUNT_LIMIT", 5)
    results = mortdask.pack(finished, tmp_path / "large.zip")
    assert b"PK\x06\x06" in (tmp_path / "large.zip").read_bytes()[-200:]
    assert results.draws(age=65).equals(draws_of(finished))


def test_a_store_is_packed_to_and_from_a_url_and_read_there_by_ranges(finished, packed, s3, s3_url):
    run(TWO_SCENARIOS, f"{s3_url}/store.zarr")
    url = f"{s3_url}/us[1].zip"
    mortdask.pack(f"{s3_url}/store.zarr", url)
    assert Store(s3_url).files.read("us[1].zip") == packed.read_bytes()
    assert draws_of(url).equals(draws_of(finished))
    with pytest.raises(mortdask.InputError, match="exists"):
        mortdask.pack(finished, url)
    with pytest.raises(mortdask.InputError, match="is not a mortdask store"):
        mortdask.open(f"{s3_url}/absent.zip")


def test_an_unzipped_store_grows(packed, store, tmp_path):
    shutil.unpack_archive(packed, tmp_path / "unzipped.zip")
    run(LARGER, tmp_path / "unzipped.zip")
    run(LARGER, store)
    assert contents(tmp_path / "unzipped.zip") == contents(store)


def test_no_job_is_run_into_a_zip(packed):
    before = packed.read_bytes()
    with pytest.raises(mortdask.InputError, match="packed store, which can only be read"):
        mortdask.run(TWO_SCENARIOS, packed, overwrite=True)
    assert packed.read_bytes() == before


def test_a_job_is_run_into_a_new_folder_that_is_named_like_a_zip(finished, tmp_path):
    run(TWO_SCENARIOS, tmp_path / "new.zip")
    assert (tmp_path / "new.zip").is_dir()
    assert draws_of(tmp_path / "new.zip").equals(draws_of(finished))


def test_a_job_is_run_into_a_new_url_that_is_named_like_a_zip(finished, s3, s3_url):
    run(TWO_SCENARIOS, f"{s3_url}/new.zip")
    assert draws_of(f"{s3_url}/new.zip").equals(draws_of(finished))


def test_locks_partial_files_and_an_unfinished_growth_are_left_out(store, packed, tmp_path):
    home = Store(store)
    old = home.manifest()
    begin_growth(home, old, replace(old, forecasts=[old.forecasts[0]._replace(draws=80)]))
    home.staged().files.write(f"{SLOW}/zarr.json", [b"{}"])
    home.files.write_many({".run/lock": [b'{"beat": 0}'], f"{SLOW}/.0a.partial": [b"half"]})
    with pytest.warns(mortdask.ResultWarning, match="unfinished growth, which is left out"):
        mortdask.pack(store, tmp_path / "out.zip")
    assert (tmp_path / "out.zip").read_bytes() == packed.read_bytes()


def test_an_unfinished_store_is_packed_with_a_warning(store, tmp_path):
    shutil.rmtree(store / SLOW)
    shutil.rmtree(store / "summary")
    done = cli("pack", store, tmp_path / "out.zip")
    assert done.exit_code == 0
    assert "unfinished: of its 2 forecasts, it has 1 pending" in done.stderr


def assert_is_refused(store, out, cause):
    before = set(store.parent.iterdir())
    with pytest.raises((mortdask.InputError, mortdask.IncompleteError), match=cause):
        mortdask.pack(store, out)
    assert set(store.parent.iterdir()) == before


def test_what_cannot_be_packed_consistently_is_refused(store, tmp_path):
    out = tmp_path / "out.zip"
    with locked(Files(str(store))):
        assert_is_refused(store, out, "in use by a run")
    manifest = Store(store).manifest()
    Store(store).write_manifest(replace(manifest, landing=True))
    assert_is_refused(store, out, "moved into place")
    Store(store).write_manifest(manifest)
    (store / SLOW / "ex/c.0.0.1").write_bytes(b"damage")
    assert_is_refused(store, out, "is damaged, and is not packed: chunk 1")
    (store / "forecasts").rename(tmp_path / "elsewhere")
    (store / "forecasts").symlink_to(tmp_path / "elsewhere")
    assert_is_refused(store, out, "links")


def test_a_run_that_comes_and_goes_while_the_zip_is_written_is_noticed(store, monkeypatch):
    write_zip = packing.write_zip

    def overtaken(files, path):
        write_zip(files, path)
        run(LARGER, store)

    monkeypatch.setattr(packing, "write_zip", overtaken)
    assert_is_refused(store, store.with_name("out.zip"), "changed while it was being packed")


def test_a_wrong_target_is_refused_and_only_overwrite_replaces_a_file(store, packed, tmp_path):
    out = tmp_path / "out.zip"
    assert_is_refused(tmp_path / "nothing", out, "not a mortdask store")
    assert_is_refused(store, tmp_path / "out.tar", "must end in .zip")
    assert_is_refused(store, store / "out.zip", "is in the store")
    out.write_bytes(b"the user's")
    assert_is_refused(store, out, "exists")
    assert out.read_bytes() == b"the user's"
    assert cli("pack", store, out, "--overwrite").exit_code == 0
    assert out.read_bytes() == packed.read_bytes()


@pytest.mark.parametrize("length", [0, 10, 5000, -30])
def test_a_cut_zip_is_refused(packed, tmp_path, length):
    (tmp_path / "cut.zip").write_bytes(packed.read_bytes()[:length])
    with pytest.raises(mortdask.InputError, match="cut short or damaged"):
        mortdask.open(tmp_path / "cut.zip")


def test_a_compressed_zip_is_refused(finished, tmp_path):
    with pytest.raises(mortdask.InputError, match="compressed"):
        mortdask.open(shutil.make_archive(tmp_path / "deflated", "zip", finished))


@pytest.mark.parametrize("key", ["zarr.json", f"{SLOW}/zarr.json", f"{SLOW}/ex/c.0.0.1"])
def test_damage_in_a_zip_is_found_and_gives_no_draws(finished, packed, tmp_path, key):
    damaged = bytearray(packed.read_bytes())
    damaged[damaged.index((finished / key).read_bytes()) + 100] ^= 1
    (tmp_path / "damaged.zip").write_bytes(damaged)
    status = cli("status", tmp_path / "damaged.zip", "--verify")
    assert status.exit_code == 1
    assert "damaged" in status.stdout + status.stderr
    with pytest.raises(mortdask.IncompleteError, match="damaged"):
        draws_of(tmp_path / "damaged.zip")


def test_a_zip_that_is_replaced_while_it_is_open_gives_no_mixture(store, tmp_path):
    out = tmp_path / "out.zip"
    opened = mortdask.pack(store, out)
    run(LARGER, store)
    assert mortdask.pack(store, out, overwrite=True).draws().sizes["draw"] == 60
    with pytest.raises(mortdask.IncompleteError, match="replaced while it was open"):
        opened.query()


@pytest.mark.slow
def test_dask_workers_read_a_zip(finished, packed):
    question = {"measure": "cohort_survival", "year": 2011, "age": 60, "to_age": 63}
    expected = mortdask.open(finished).query(**question)
    with local_cluster(n_workers=1) as cluster:
        answer = mortdask.open(packed).query(**question, scheduler=cluster.scheduler_address)
    assert answer.equals(expected)


def test_a_zip_that_does_not_exist_is_said_not_to(tmp_path):
    with pytest.raises(mortdask.InputError, match="no such file or folder"):
        mortdask.open(tmp_path / "absent.zip")
