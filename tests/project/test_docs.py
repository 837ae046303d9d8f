"""The docs' examples run, their links lead somewhere, and their references are complete."""

import doctest
import inspect
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import mortdask
from docs import make_api
from mortdask.engine.running import dry_run
from mortdask.job import schema
from mortdask.job.loading import load_cluster, load_job
from mortdask.job.plan import plan_job
from mortdask.measures.catalogue import CATALOGUE
from mortdask.measures.schedule import MeasureOptions
from mortdask.models import registry
from mortdask.scenarios.scenario import Scenario
from mortdask.store.store import Store
from tests.support import ROOT, cli

PAGES = [ROOT / "README.md", ROOT / "cluster/README.md", *sorted((ROOT / "docs").glob("*.md"))]
NAMES = [str(page.relative_to(ROOT)) for page in PAGES]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    for name in ("jobs", "cluster"):
        shutil.copytree(ROOT / name, folder / name)
    job = tomllib.loads((folder / "jobs/quickstart.toml").read_text())
    job["forecast"]["draws"] = 300
    mortdask.run(job, folder / "quickstart.zarr", workers=1)
    return folder


@pytest.mark.parametrize("name", NAMES)
def test_examples_run(name, demo, monkeypatch, request):
    monkeypatch.chdir(demo)
    monkeypatch.setattr(registry, "_registered", {})
    if "tutorial" in name:
        (demo / "hmd").symlink_to(request.getfixturevalue("shared") / "data/hmd")
    scope = {}
    for language, text in re.findall(r"```(\w+)\n(.*?)```", (ROOT / name).read_text(), re.DOTALL):
        if language == "python":
            exec(text, scope)
        elif language == "toml":
            (demo / "north.toml").write_text(text)
            assert load_job(demo / "north.toml").models
        for line in text.splitlines() if language == "sh" else ():
            if line.startswith("mortdask ") and not re.search(
                r"(backtest|sweep|world)\.toml", line
            ):
                done = cli(*shlex.split(line, comments=True)[1:])
                assert done.exit_code == 0, f"{line}\n{done.stderr}"


def test_the_api_page_is_that_of_the_docstrings_and_its_examples_run(demo, monkeypatch):
    assert make_api.PAGE.read_text() == make_api.page(), "run python -m docs.make_api"
    monkeypatch.chdir(demo)
    monkeypatch.setattr(registry, "_registered", {})
    names = {"mortdask": mortdask, "np": np, "pd": pd, "results": mortdask.open("quickstart.zarr")}
    for name, found in make_api.public():
        text = inspect.getdoc(found)
        assert inspect.isclass(found) or ("Returns:" in text and ">>>" in text), name
        examples = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
        assert not doctest.DocTestRunner().run(examples).failed, name
        plt.close("all")


@pytest.mark.parametrize("name", NAMES)
def test_links_lead_to_files(name):
    targets = re.findall(r"\]\(([^)#]+)", (ROOT / name).read_text())
    assert [t for t in targets if not ((ROOT / name).parent / t).exists()] == []


def test_every_key_model_measure_and_public_name_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    schemas = [
        schema.Data,
        schema.Forecast,
        schema.Output,
        schema.Backtest,
        schema.Cluster,
        Scenario,
        MeasureOptions,
    ]
    schemas += [registry.find_model(name).options for name in mortdask.model_names()]
    names = {
        *CATALOGUE,
        *mortdask.model_names(),
        *(key for one in schemas for key in one.model_fields),
    }
    assert [name for name in names if f"`{name}`" not in text] == []
    assert [name for name in mortdask.__all__ if not getattr(mortdask, name).__doc__] == []


@pytest.mark.parametrize(
    "path", sorted((ROOT / "jobs").rglob("*.toml")), ids=lambda path: path.name
)
def test_every_job_is_valid(path, request, tmp_path):
    job = load_job(path)
    tables = tomllib.loads(path.read_text())
    if job.data.source != "sample":
        name = Path(job.data.source).name
        data = request.getfixturevalue("shared") / "data"
        tables["data"]["source"] = data / name
        if where := tables["data"].pop("where", None):
            # The extract of the UN's file is too short to fit.
            assert mortdask.read(data / "formats/un-wpp", where=where).sizes["population"]
            tables["data"]["source"] = data / "wpp/mx-2019.csv.gz"
    plan = plan_job(load_job(tables), backtest=bool(job.backtest))
    assert dry_run(plan, Store(tmp_path), job.cluster).tasks > 0


@pytest.mark.parametrize(
    "path", sorted((ROOT / "cluster").glob("*.toml")), ids=lambda path: path.name
)
def test_every_cluster_profile_is_valid(path):
    assert load_cluster(path).kind in (*schema.BATCH_SYSTEMS, "cuda")
