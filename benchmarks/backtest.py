"""The protocol of jobs/backtest.toml: every model, and the ensemble's targets."""

import tomllib
import warnings
from typing import Any

import pandas as pd

import mortdask
from benchmarks.common import HMD, ROOT, report, scratch


def _ranking(job: dict[str, Any]) -> pd.DataFrame:
    with scratch() as folder, warnings.catch_warnings(action="ignore"):
        return mortdask.backtest(job, folder / "backtest.zarr").ranking()


def run() -> None:
    job = tomllib.loads((ROOT / "jobs" / "backtest.toml").read_text())
    job["data"]["source"] = str(HMD)
    table = _ranking(job)
    print(table.to_string(index=False, float_format="{:.3f}".format))
    scores = table.set_index(["model", "age"])
    ours, theirs = scores.loc["ensemble"], scores.loc["lee-carter-observed"]
    report("ensemble: mean absolute error of e0", ours["mae"][0], most=0.52)
    report("ensemble: coverage of the 80% interval", ours["coverage80"][0], 0.75, 0.85)
    report("ensemble: coverage of the 95% interval", ours["coverage95"][0], 0.92, 0.98)
    report("ensemble: error of e65 over Lee-Carter's", ours["mae"][65] / theirs["mae"][65], most=1)
    report(
        "ensemble: error of log rates over Lee-Carter's",
        ours["log_rate_mae"][0] / theirs["log_rate_mae"][0],
        most=1,
    )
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
