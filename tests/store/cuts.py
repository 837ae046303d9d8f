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

BOOK = pd.DataFrame({"population": ["USA"], "sex": "female", "age": 65, "amount": 100, "term": 2})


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
    return xr.open_zarr(store, group="summary", consolidated=False).load()
