"""Only one run at a time writes to a store, and a run that has lost its lock stops."""

import json
import threading
import time

import pytest

import mortdask
from mortdask.store import files, lock
from mortdask.store.files import Files, LostLockError
from mortdask.store.lock import locked
from tests.store.cuts import TWO_SCENARIOS
from tests.support import contents, job


def test_a_lock_from_another_node_blocks_only_while_it_beats(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 1.5)
    files, stop = Files(str(tmp_path)), threading.Event()

    def beat():
        while not stop.wait(0.05):
            files.write(
                lock.LOCK, [json.dumps({"place": "node7", "pid": 1, "beat": time.time()}).encode()]
            )

    files.create(lock.LOCK, json.dumps({"place": "node7", "pid": 1, "beat": time.time()}).encode())
    heart = threading.Thread(target=beat)
    heart.start()
    try:
        with pytest.raises(mortdask.InputError, match="on node7"):
            mortdask.run(job(), tmp_path, workers=1)
    finally:
        stop.set()
        heart.join()
    assert mortdask.run(job(), tmp_path, workers=1).status()["state"].item() == "done"


def test_a_run_that_lost_its_lock_while_it_slept_writes_nothing_more(tmp_path, monkeypatch):
    write, other = (
        Files.write,
        TWO_SCENARIOS | {"forecast": TWO_SCENARIOS["forecast"] | {"seed": 2}},
    )
    expected = contents(mortdask.run(other, tmp_path / "alone", workers=1).store.location)

    def asleep(self, key, parts):
        if key.endswith("ex/c.0.0.1") and Files.write is asleep:
            monkeypatch.setattr(Files, "write", write)
            monkeypatch.setattr("mortdask.store.lock.live_holder", lambda files: None)
            mortdask.run(other, tmp_path / "shared", workers=1, overwrite=True)
        write(self, key, parts)

    monkeypatch.setattr(Files, "write", asleep)
    with pytest.raises(mortdask.IncompleteError, match="lost its lock"):
        mortdask.run(TWO_SCENARIOS, tmp_path / "shared", workers=1)
    assert contents(tmp_path / "shared") == expected


def test_a_writer_that_wakes_just_before_its_rename_is_stopped(tmp_path, monkeypatch):
    rename = files.os.replace

    def taken_over_first(source, target):
        monkeypatch.setattr(files.os, "replace", rename)
        monkeypatch.setattr("mortdask.store.lock.live_holder", lambda files: None)
        with locked(Files(str(tmp_path))) as theirs:
            theirs.write("a/file", [b"theirs"])
        rename(source, target)

    with pytest.raises(LostLockError), locked(Files(str(tmp_path))) as ours:
        monkeypatch.setattr(files.os, "replace", taken_over_first)
        with pytest.raises(FileNotFoundError):
            ours.write("a/file", [b"ours"])
    assert contents(tmp_path) == {"a/file": b"theirs"}


def test_a_lock_that_is_created_and_not_yet_written_is_not_taken_over(tmp_path, monkeypatch):
    store_files = Files(str(tmp_path))
    store_files.create(lock.LOCK, b"")
    holder = json.dumps({"place": "node7", "pid": 1, "beat": time.time()}).encode()

    def write_while_this_run_waits(seconds):
        if store_files.size(lock.LOCK) == 0:
            store_files.write(lock.LOCK, [holder])

    monkeypatch.setattr(time, "sleep", write_while_this_run_waits)
    with pytest.raises(mortdask.InputError, match="on node7"), locked(store_files):
        pass
    assert store_files.read(lock.LOCK) == holder


def test_a_run_that_is_taken_over_before_it_has_a_fence_writes_nothing(tmp_path, monkeypatch):
    create = Files.create
    theirs = json.dumps({"place": "node7", "token": "theirs", "beat": time.time()}).encode()

    def taken_over_first(store_files, key, content):
        if key != lock.LOCK:
            store_files.remove(files.RUN_FOLDER)
            create(store_files, lock.LOCK, theirs)
        create(store_files, key, content)

    monkeypatch.setattr(Files, "create", taken_over_first)
    with pytest.raises(LostLockError), locked(Files(str(tmp_path))) as ours:
        ours.write("a", [b"ours"])
    assert "a" not in contents(tmp_path)
    assert contents(tmp_path)[lock.LOCK] == theirs
