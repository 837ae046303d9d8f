"""A store at a URL: what it costs in requests, and that sparing them hides nothing."""

import pickle
import threading
from dataclasses import replace

import numpy as np
import pytest

import mortdask
from benchmarks.common import job_file
from benchmarks.remote import FOUR_FORECASTS
from mortdask.store.arrays import DamageError
from mortdask.store.files import LostLockError
from mortdask.store.lock import LOCK, locked
from mortdask.store.remote import RemoteFiles
from mortdask.store.shards import DrawArray
from mortdask.store.store import Store
from tests.store.cuts import TWO_SCENARIOS, run
from tests.support import cli, contents


def contents_at(url):
    files = RemoteFiles(url)
    keys = files.keys_below("")
    return dict(zip(keys, files.read_many(keys), strict=True))


@pytest.mark.parametrize("pattern", ["lc[12]", "lc*", "lc?"])
def test_no_name_acts_as_a_pattern(s3_url, pattern):
    neighbour = RemoteFiles(f"{s3_url}/lc1")
    neighbour.write_many({"lc1/a": [b"1"], "lc2": [b"2"]})
    files = RemoteFiles(f"{s3_url}/{pattern}")
    files.write_many({"lc1/a": [b"one"], "lc2": [b"two"], f"{pattern}/a": [b"pattern"]})
    assert files.names(pattern) == files.keys_below(pattern) == ["a"]
    assert files.size(f"{pattern}/a") == len(b"pattern")
    assert list(files.read_spans(f"{pattern}/a", [(1, 2)])) == [b"at"]
    files.move(f"{pattern}/a", f"{pattern}/b")
    assert files.read_many([f"{pattern}/a", f"{pattern}/b"]) == [None, b"pattern"]
    files.remove(pattern)
    assert contents_at(files.root) == {"lc1/a": b"one", "lc2": b"two"}
    files.remove("lc1")
    files.remove("lc2")
    assert contents_at(s3_url) == {"lc1/lc1/a": b"1", "lc1/lc2": b"2"}


def test_spans_are_joined_into_few_requests_and_end_with_the_file(s3, s3_url):
    content = bytes(range(256)) * 4000
    files = RemoteFiles(s3_url)
    files.write("shard", [content])
    spans = [(900_000, 10), (0, 100), (100, 50), (40, 10), (5000, 7)]
    s3.requests.clear()
    assert list(files.read_spans("shard", spans)) == [content[a : a + n] for a, n in spans]
    assert len(s3.requests) == 2
    beyond = [(0, 3), (len(content) - 2, 5), (2 * len(content), 5)]
    assert list(files.read_spans("shard", beyond)) == [content[:3], content[-2:], b""]
    with pytest.raises(FileNotFoundError):
        list(files.read_spans("absent", spans))


def test_a_run_reads_equal_files_once_and_sees_its_own_changes(s3, s3_url):
    RemoteFiles(s3_url).write_many({"a/x": [b"same"], "b/x": [b"same"], "c/x": [b"other"]})
    with locked(RemoteFiles(s3_url)) as files:
        s3.requests.clear()
        assert files.read_many(["a/x", "b/x", "c/x", "d/x"]) == [b"same", b"same", b"other", None]
        assert sum(request.path.endswith("/x") for request in s3.requests) == 2
        files.write("a/x", [b"new"])
        files.move("c/x", "d/x")
        files.remove("b")
        assert files.read_many(["a/x", "b/x", "c/x", "d/x"]) == [b"new", None, None, b"other"]


def test_a_run_sees_what_a_worker_writes(s3_url):
    with locked(RemoteFiles(s3_url)) as files:
        files.write("a", [b"the run's"])
        worker = pickle.loads(pickle.dumps(Store(files)))
        worker.files.write_many({"a": [b"the worker's"], "b": [b"new"]})
        assert files.read_many(["a", "b"]) == [b"the worker's", b"new"]


def test_a_run_without_its_fence_changes_nothing(s3_url):
    with pytest.raises(LostLockError), locked(RemoteFiles(s3_url)) as files:
        files.write("a", [b"kept"])
        RemoteFiles(s3_url).remove(".run")
        for change in (
            lambda: files.write_many({"a": [b"late"], "b": [b"late"]}),
            lambda: files.move("a", "b"),
            lambda: files.remove("a"),
        ):
            with pytest.raises(LostLockError):
                change()
    assert contents_at(s3_url) == {"a": b"kept"}


def test_a_store_at_a_url_is_repaired_and_grows_like_one_on_a_disk(s3_url, tmp_path):
    url = f"{s3_url}/us[12].zarr"
    run(TWO_SCENARIOS, url)
    run(TWO_SCENARIOS, tmp_path)
    whole = contents(tmp_path)
    assert contents_at(url) == whole

    forecast = "forecasts/USA/female/lee-carter/slow"
    files = RemoteFiles(url)
    # Other forecasts have intact files that equal the first.
    files.write(f"{forecast}/year/c.0", [whole[f"{forecast}/year/c.0"][::-1]])
    files.write(f"{forecast}/ex/c.0.0.1", [whole[f"{forecast}/ex/c.0.0.1"][:50]])
    files.remove("observed/USA/female/mx")
    assert "damaged" in set(mortdask.open(url).status(verify=True)["state"])
    run(TWO_SCENARIOS, url)
    assert contents_at(url) == whole

    larger = TWO_SCENARIOS | {"forecast": TWO_SCENARIOS["forecast"] | {"draws": 60}}
    run(larger, url)
    run(larger, tmp_path)
    assert contents_at(url) == contents(tmp_path)


def test_a_run_its_repetition_and_a_query_cost_few_requests(s3, s3_url, tmp_path):
    """Release 0.2.0 made at least 586, 733 and 26, of which these are a half and a quarter."""

    def requests_of(*arguments):
        s3.requests.clear()
        assert cli(*arguments).exit_code == 0
        return len(s3.requests)

    path = job_file(tmp_path / "job.toml", FOUR_FORECASTS)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mortdask.store.lock.BEAT_SECONDS", 600)  # Else a slow run would cost more.
        assert requests_of("run", path, "--out", s3_url) <= 293
        assert requests_of("run", path, "--out", s3_url) <= 183
    assert requests_of("query", s3_url, "--year", 2040, "--age", 65) <= 6


def lose_connection(patch, url, ending, times):
    """Make the next reads of a file fail as the client does when the network is down."""
    from botocore.exceptions import EndpointConnectionError

    system = RemoteFiles(url).system  # All stores on one server share it.
    cat_file = system.cat_file
    failures = [EndpointConnectionError(endpoint_url=url)] * times

    def failing(address, **options):
        if address.endswith(ending) and failures:
            raise failures.pop()
        return cat_file(address, **options)

    patch.setattr(system, "cat_file", failing)
    return failures


def test_a_lost_connection_does_not_fail_a_finished_forecast(s3_url, monkeypatch):
    run(TWO_SCENARIOS, s3_url)
    whole = contents_at(s3_url)
    failures = lose_connection(monkeypatch, s3_url, "slow/ex/c.0.0.1", times=2)
    assert list(run(TWO_SCENARIOS, s3_url).status()["state"]) == ["done", "done"]
    assert not failures
    assert contents_at(s3_url) == whole


def test_the_lock_is_renewed_again_after_a_lost_connection(s3_url, monkeypatch):
    renewed = threading.Event()

    def note_renewal(*arguments):
        if not failures:
            renewed.set()

    monkeypatch.setattr("mortdask.store.lock.BEAT_SECONDS", 0.01)
    with locked(RemoteFiles(s3_url)):
        failures = lose_connection(monkeypatch, s3_url, LOCK, times=1)
        monkeypatch.setattr("mortdask.store.lock.write_json", note_renewal)
        assert renewed.wait(30)


def test_a_folder_that_a_console_made_takes_a_new_store(s3_url):
    files = RemoteFiles(s3_url)
    bucket, _, folder = files.prefix.partition("/")
    files.system.call_s3("put_object", Bucket=bucket, Key=f"{folder}/", Body=b"")
    assert Store(s3_url).existing_manifest() is None


def test_a_shard_that_is_replaced_while_it_is_read_gives_no_mixture(s3_url, monkeypatch):
    shape = (3, 1, 20_000)  # The first year lies too far from the receipt for one request.
    first = DrawArray(RemoteFiles(s3_url), "ex", ("y", "a", "d"), shape, 20_000, {}, {"seed": 1})
    second = replace(first, identity={"seed": 2})
    first.files.write_many(first.shard(0, np.full(shape, 1.0)))

    def replacing_after_receipt(request, ranges):
        *of_draws, of_receipt = ranges
        receipt = request(of_receipt)
        monkeypatch.undo()
        second.files.write_many(second.shard(0, np.full(shape, 2.0)))
        return [*map(request, of_draws), receipt]

    monkeypatch.setattr("mortdask.store.remote._together", replacing_after_receipt)
    position = np.array([0])
    with pytest.raises(DamageError):
        first.read_into(np.empty((1, 1, 20_000)), 0, position, position, slice(None))
