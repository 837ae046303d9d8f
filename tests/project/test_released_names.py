"""Programs, commands and job files that were written for a release keep working."""

import inspect
import json
from operator import attrgetter

import pytest
import typer

import mortdask
from mortdask.cli import app
from mortdask.job import schema
from mortdask.measures.catalogue import CATALOGUE
from mortdask.measures.schedule import MeasureOptions
from mortdask.models.registry import find_model
from mortdask.scenarios.scenario import Scenario
from tests.support import ROOT

# As at commit 1a7a7aa. An argument that had to be given by name starts with `*`.
RELEASED = json.loads((ROOT / "tests/fixtures/released-names.json").read_text())


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_each_call_takes_its_released_arguments_in_their_order(name):
    called, released = attrgetter(name)(mortdask), RELEASED["calls"][name].split()
    assert callable(called)
    if released:
        taken = [one for one in inspect.signature(called).parameters if one != "self"]
        in_order = [one for one in released if one[0] != "*"]
        assert taken[: len(in_order)] == in_order
        assert {one.lstrip("*") for one in released} <= {*taken}


def test_flags_keys_options_and_measures_remain():
    commands = typer.main.get_command(app).commands
    tables = vars(schema) | {"Scenario": Scenario, "MeasureOptions": MeasureOptions}
    current = {
        "flags": lambda name: [flag for one in commands[name].params for flag in one.opts],
        "keys": lambda name: tables[name].model_fields,
        "models": lambda name: find_model(name).options.model_fields,
        "measures": lambda name: CATALOGUE,
    }
    lost = [
        (owner, name)
        for kind, held in current.items()
        for owner, names in RELEASED[kind].items()
        for name in names.split()
        if name not in held(owner)
    ]
    assert lost == []
