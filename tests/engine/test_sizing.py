"""A job is sized before it runs, and refused if it cannot fit."""

import pytest

import mortdask
from tests.support import cli, job, write_job


def test_a_dry_run_sizes_the_job_and_writes_nothing(tmp_path):
    path = write_job(tmp_path / "job.toml", job(forecast={"draws": 30_000}))
    done = cli("run", path, "--dry-run", "--workers", 1)
    assert "tasks: 1 (1 fits, 1 forecasts, 3 chunks)" in done.stdout
    assert all(
        words in done.stdout for words in ("store size: about 13.83 MiB", "memory per worker")
    )
    assert not (tmp_path / "job.zarr").exists()


def test_a_job_that_cannot_fit_on_the_disk_is_refused(tmp_path):
    tables = job(forecast={"draws": 10**9, "until": 2400}, output={"ages": "all"})
    with pytest.raises(mortdask.InputError, match="are free"):
        mortdask.run(tables, tmp_path / "store")
    assert not (tmp_path / "store").exists()


def test_a_large_run_mentions_the_smaller_store(tmp_path):
    path = write_job(tmp_path / "job.toml", job(forecast={"draws": 3 * 10**6}))
    assert 'keep = "summary"' in cli("run", path, "--dry-run").stderr


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[models.lee-carter]\nbootstrap = 10_000_000", "100000"),
        (f"[{'.'.join('a' * 5000)}]", "dotted parts"),
    ],
)
def test_absurd_sizes_are_refused_at_once(tmp_path, text, cause):
    (tmp_path / "job.toml").write_text(
        f'[data]\nsource = "sample"\n[forecast]\nuntil = 2050\n{text}'
    )
    done = cli("run", tmp_path / "job.toml")
    assert (done.exit_code, cause in done.stderr) == (2, True)
