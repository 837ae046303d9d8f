"""The machine code that is made of a kernel, and its cache."""

import platform
import re
from dataclasses import replace

import pytest

from mortdask.kernels import compiler
from mortdask.kernels.llvm import LlvmBuilder
from mortdask.kernels.program import build
from mortdask.kernels.recipe import make_recipe
from tests.support import fitted


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it reads x86 assembly")
def test_arithmetic_is_on_vectors_only():
    text = compiler.assembly(build(LlvmBuilder(), make_recipe(fitted("ch")[1], ["ex"])))
    # An instruction's name ends in "ps" for a vector of floats, and in "ss" for a single one.
    kinds = re.findall(r"v?(?:mul|add|div|fmadd\d+)([ps])s\b", text)
    assert kinds.count("p") > 20 * kinds.count("s")


def test_compiled_code_is_cached_and_a_damaged_or_unwritable_cache_is_done_without(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("MORTDASK_CACHE", str(tmp_path))
    source = LlvmBuilder().source()
    code = compiler._object_code(source)
    (cached,) = tmp_path.iterdir()
    with monkeypatch.context() as patch:
        patch.setattr(compiler, "_optimised", None)
        assert compiler._object_code(source) == code

    cached.write_bytes(cached.read_bytes()[:-9])
    assert compiler._object_code(source) == code

    monkeypatch.setenv("MORTDASK_CACHE", str(cached / "not a folder"))
    assert compiler._object_code(source) == code


@pytest.mark.parametrize(
    "change", [{"speed_level": 2}, {"loop_unrolling": True}, {"machine_level": 0}, {"jit": False}]
)
def test_code_cached_under_other_settings_of_the_optimiser_is_not_used(
    tmp_path, monkeypatch, change
):
    monkeypatch.setenv("MORTDASK_CACHE", str(tmp_path))
    source = LlvmBuilder().source()
    compiler._object_code(source)
    monkeypatch.setattr(compiler, "_OPTIMISER", replace(compiler._OPTIMISER, **change))
    compiler._object_code(source)
    assert len(list(tmp_path.iterdir())) == 2
