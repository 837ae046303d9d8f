"""The states in which a kill can leave a store, and what a store answers."""

import os
import shutil
import warnings
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import mortdask
from mortdask.store.files import RUN_FOLDER, Files
from mortdask.store.groups import parents_of
from tests.support import job

BOOK = pd.DataFrame({"population": ["USA"], "sex": "female", "age": 65, "amount": 100, "term": 2})
TWO_SCENARIOS = job(
    data={"years": [2003, 2010]},
    forecast={"draws": 40, "chunk_size": 20, "until": 2014},
    scenarios={"slow": {"pace": 0.5}},
    output={"ages": [64, 65]},
)


def run(tables, store):
    """Run a job, or its backtest if it has one, without its warnings."""
    carry_out = mortdask.backtest if "backtest" in tables else mortdask.run
    with warnings.catch_warnings(action="ignore", category=mortdask.ResultWarning):
        return carry_out(tables, store, cluster={"kind": "threads", "workers": 1})


def copy_of(store, target):
    """Files are replaced and never changed, so links are as good as copies."""
    ignore = shutil.ignore_patterns(RUN_FOLDER)
    return shutil.copytree(store, target, copy_function=os.link, ignore=ignore)


def after_each_change(patch, call):
    """Have `call(key)` follow every write, move and exchange, and each file of a removal."""

    def followed(change):
        def changed(self, key, *arguments):
            result = change(self, key, *arguments)
            if not key.startswith(RUN_FOLDER):
                call(key)
            return result

        return changed

    remove = Files.remove

    def file_by_file(self, key):
        path = Path(self.root, key)
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            if file.is_file():
                followed(remove)(self, str(file.relative_to(self.root)))
        remove(self, key)

    for name in ("write", "move", "exchange"):
        patch.setattr(Files, name, followed(getattr(Files, name)))
    patch.setattr(Files, "remove", file_by_file)


def cuts_of(tables, store, folder):
    """Run a job, and return a copy of the store after each change, with the key that changed."""
    cuts = []
    with pytest.MonkeyPatch.context() as patch:
        after_each_change(
            patch, lambda key: cuts.append((key, copy_of(store, folder / str(len(cuts)))))
        )
        run(tables, store)
    return cuts


def answers(results):
    """Return what a user sees, in a form that can be compared."""
    tables = [
        results.query(),
        results.query(age=65, quantiles=0.3),
        results.draws(age=65, scenario="baseline").to_dataframe(),
        results.value(BOOK, year=2011, interest=0.03, population="USA"),
        results.summary().to_dataframe(),
        results.observed(age=65),
        results.warnings(),
    ]
    assert not any(table.attrs.get("incomplete") for table in tables)
    return [table.to_csv() for table in tables]


def summary_group(store):
    """Return the summary as those see it who read zarr directly."""
    return xr.open_zarr(store, group="summary", consolidated=False).load()


def files_of(store, folder=""):
    """Return the bytes of each file in a store, or in one of its folders, by key."""
    contents = {}
    for parent, _, names in os.walk(f"{store}/{folder}"):
        for name in names:
            path = os.path.join(parent, name)  # noqa: PTH118
            with open(path, "rb") as file:  # noqa: PTH123
                contents[path.removeprefix(f"{store}/")] = file.read()
    return contents


class Asker:
    """Gives the answers of one store after another, and asks only where they could differ.

    They cannot if every file and folder that the last questions looked at is still the same.
    """

    def __init__(self):
        self.files = {}
        self.looked_at = set()
        self.last_answers = None

    def answers(self, store):
        files = files_of(store)
        changed = {key for key, _ in files.items() ^ self.files.items()}
        if self.last_answers is None or any(map(self._was_looked_at, changed)):
            self._ask(store)
        self.files = files
        return self.last_answers

    def _was_looked_at(self, key):
        folders = ["", *parents_of(key)]
        return key in self.looked_at or not self.looked_at.isdisjoint(folders)

    def _ask(self, store):
        def noted(look):
            def looking(files, key="", *arguments):
                self.looked_at.add(key.rstrip("/"))
                return look(files, key, *arguments)

            return looking

        self.looked_at = set()
        with pytest.MonkeyPatch.context() as patch:
            for name in ("read", "read_spans", "size", "names", "keys_below"):
                patch.setattr(Files, name, noted(getattr(Files, name)))
            self.last_answers = answers(mortdask.open(store))
