"""The package installs, finds plugins, and keeps its models' names to `models`."""

import ast
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import mortdask
from tests.support import ROOT

FIXTURE = ROOT / "tests/fixtures/format-1.zarr"


def test_nothing_outside_models_names_a_model():
    names = set(mortdask.model_names())
    for path in (ROOT / "mortdask").rglob("*.py"):
        if "models" not in path.parts:
            constants = {
                node.value
                for node in ast.walk(ast.parse(path.read_text()))
                if isinstance(node, ast.Constant)
            }
            assert not constants & names, path


def test_a_store_of_format_1_opens_whole():
    results = mortdask.open(FIXTURE)
    tree = xr.open_datatree(FIXTURE, engine="zarr", consolidated=False).load()
    assert set(results.status(verify=True)["state"]) == {"done"}
    assert results.summary()["ex"].equals(tree["summary"]["ex"])
    assert len(results.ranking()) == 2
    for forecast in results.forecasts():
        where = dict(zip(("population", "sex", "model", "scenario"), forecast.entry, strict=False))
        kept = tree[forecast.path]["ex"].sel(age=65)
        assert np.allclose(results.draws(age=[65, 66], **where).sel(age=65), kept, atol=1e-4)
        assert results.fit(**where)["parameters"].equals(
            tree[f"fits/USA/female/{where['model']}"]["parameters"]
        )


PLUGIN = """
import mortdask
MODEL = mortdask.gapc_model(mortdask.AgePeriodCohort("log", ["free"]), "A model from elsewhere.")
"""


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_installed_elsewhere_it_runs_the_starter_job_and_finds_plugins(tmp_path, origin):
    def run(*command, **options):
        done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        ROOT / "mortdask", source / "mortdask", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    pip, flags = (sys.executable, "-m", "pip"), ("--no-deps", "--no-build-isolation", "--no-index")
    if origin == "wheel":
        run(*pip, "wheel", *flags, "-w", tmp_path, source)
        target = next(tmp_path.glob("*.whl"))
    else:
        for step in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "test"],
        ):
            run("git", *step, cwd=source)
        target = f"git+{source.as_uri()}"
    run(*pip, "install", *flags, "--target", site, target)
    (site / "plugin.py").write_text(PLUGIN)
    (site / "plugin-1.dist-info").mkdir()
    (site / "plugin-1.dist-info/METADATA").write_text("Name: plugin\nVersion: 1\n")
    (site / "plugin-1.dist-info/entry_points.txt").write_text(
        "[mortdask.models]\nmine = plugin:MODEL\n"
    )
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    command = site / "bin/mortdask"
    assert str(site) in run(
        sys.executable, "-c", "import mortdask; print(mortdask.__file__)", **options
    )
    run(command, "init", **options)
    assert "q0.975" in run(command, "run", "job.toml", **options)
    if origin == "wheel":
        run(command, "report", "job.zarr", **options)
    else:
        assert "A model from elsewhere." in run(command, "models", **options)
