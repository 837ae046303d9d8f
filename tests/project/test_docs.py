"""The docs' examples run, their links lead somewhere, and their references are complete."""

import re
import shlex
import shutil
import tomllib

import pytest

import mortdask
from mortdask.job import schema
from mortdask.job.loading import load_cluster, load_job
from mortdask.measures.catalogue import CATALOGUE
from mortdask.measures.schedule import MeasureOptions
from mortdask.models import registry
from mortdask.scenarios.scenario import Scenario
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
            if line.startswith("mortdask ") and "backtest.toml" not in line:
                done = cli(*shlex.split(line, comments=True)[1:])
                assert done.exit_code == 0, f"{line}\n{done.stderr}"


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
def test_every_job_is_valid(path, request):
    job = load_job(path)
    if job.data.source != "sample":
        request.getfixturevalue("shared")
    assert (
        "tasks:"
        in cli(
            "backtest" if job.backtest else "run",
            path,
            "--dry-run",
            "--out",
            request.getfixturevalue("tmp_path"),
        ).stdout
    )


@pytest.mark.parametrize(
    "path", sorted((ROOT / "cluster").glob("*.toml")), ids=lambda path: path.name
)
def test_every_cluster_profile_is_valid(path):
    assert load_cluster(path).kind in (*schema.BATCH_SYSTEMS, "cuda")
