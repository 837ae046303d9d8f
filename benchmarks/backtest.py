"""The protocol of jobs/backtest.toml: every model, and the ensemble in smaller pools."""

import warnings
from typing import Any

import pandas as pd

import mortdask
from benchmarks.common import HMD, example, report, scratch


def _ranking(job: dict[str, Any]) -> pd.DataFrame:
    with scratch() as folder, warnings.catch_warnings(action="ignore"):
        return mortdask.backtest(job, folder / "backtest.zarr").ranking()


def run() -> None:
    job = example("backtest", HMD)
    table = _ranking(job)
    print(table.to_string(index=False, float_format="{:.3f}".format))
    names = job["data"]["populations"]
    for what, pools in (
        ("two pools of ten", [names[::2], names[1::2]]),
        ("each alone", [[n] for n in names]),
    ):
        models = {
            f"pool{i}": {"kind": "ensemble", "populations": pool} for i, pool in enumerate(pools)
        }
        rows = _ranking(job | {"models": models}).query("age == 0")
        for column in ("mae", "coverage80", "coverage95"):
            report(
                f"ensemble, {what}: {column}", (rows[column] * rows["n"]).sum() / rows["n"].sum()
            )
