"""A run waits for files that are seen late, and tries again after I/O errors that pass."""

import pytest

import mortdask
from mortdask.engine import patience
from mortdask.store.files import Files
from mortdask.store.forecast import StoredForecast
from tests.store.cuts import TWO_SCENARIOS
from tests.support import contents


@pytest.fixture
def lagging(monkeypatch):
    """As on NFS, a file that was looked for in vain stays hidden for the next `lag[0]` looks."""
    read, hidden, lag = Files.read, {}, [2]

    def cached(self, key):
        if hidden.get(key):
            hidden[key] -= 1
            raise FileNotFoundError(key)
        try:
            return read(self, key)
        except FileNotFoundError:
            hidden.setdefault(key, lag[0] * ("slow" in key))
            raise

    monkeypatch.setattr(Files, "read", cached)
    monkeypatch.setattr(patience, "PAUSES", [0.001] * 10)
    return lag


def test_a_scenario_that_is_seen_late_still_reaches_the_summary(tmp_path, lagging):
    lagging[0] = 6
    mortdask.run({k: v for k, v in TWO_SCENARIOS.items() if k != "scenarios"}, tmp_path, workers=1)
    assert (
        mortdask.run(TWO_SCENARIOS, tmp_path, workers=1)
        .summary()["ex"]
        .sel(scenario="slow")
        .notnull()
        .all()
    )


def test_a_scenario_that_is_never_seen_is_an_error(tmp_path, lagging):
    lagging[0] = 10**6
    with pytest.raises(mortdask.IncompleteError, match="cannot be seen from here"):
        mortdask.run(TWO_SCENARIOS, tmp_path, workers=1)


def test_passing_io_errors_are_retried(tmp_path, monkeypatch):
    expected = contents(mortdask.run(TWO_SCENARIOS, tmp_path / "calm", workers=1).store.location)
    write, failed = Files.write, set()

    def flaky(self, key, parts):
        if key.endswith(("ex/c.0.0.1", "summary/year/c.0", "mx/c.0.0")) and key not in failed:
            failed.add(key)
            raise OSError(116, "Stale file handle")
        write(self, key, parts)

    monkeypatch.setattr(Files, "write", flaky)
    mortdask.run(TWO_SCENARIOS, tmp_path / "flaky", workers=1)
    assert len(failed) == 4
    assert contents(tmp_path / "flaky") == expected


def test_an_error_while_a_finished_job_is_repeated_loses_nothing(tmp_path, monkeypatch):
    mortdask.run(TWO_SCENARIOS, tmp_path, workers=1)
    finished = contents(tmp_path)

    def short_of_memory(*arguments, **keywords):
        raise MemoryError

    with monkeypatch.context() as patched:
        patched.setattr(StoredForecast, "receipt", short_of_memory)
        with pytest.warns(mortdask.ResultWarning, match="MemoryError"):
            mortdask.run(TWO_SCENARIOS, tmp_path, workers=1)
    assert contents(tmp_path) == finished
