import platform
import re

import numpy as np
import pytest
from scipy import stats

import mortdask
from mortdask.fitting.derivatives import value_and_slopes
from mortdask.kernels import compiler, cpu, fused, llvm, reference
from mortdask.kernels.formulas import philox
from mortdask.kernels.law import Law, trace
from mortdask.kernels.program import build
from mortdask.kernels.projection import MEASURES, Draws
from mortdask.kernels.recipe import make_recipe
from mortdask.lifetable.table import life_table
from tests.support import fitted

DRAWS = Draws((7, 8), range(100))


def exact_table(projection, draws=DRAWS):
    """Each column by (year, age, draw), from the float64 reference."""
    states = reference.states(projection.process, draws)
    mx = reference.rates(projection, reference.parameters(projection.law, states, projection.terms))
    table = life_table(mx[1:], int(projection.ages[0]), projection.sex)
    return {name: column.transpose(0, 2, 1) for name, column in table.items()}


def test_philox_gives_the_published_test_vector():
    words = [
        np.array([word], np.uint32)
        for word in (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344, 0xA4093822, 0x299F31D0)
    ]
    result = philox(words[:4], words[4:], reference.high_word)
    assert [int(word[0]) for word in result] == [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1]


def test_normals_are_standard_and_independent():
    values = np.vstack(
        [reference.normals(Draws((1, 2), range(50_000)), np.arange(2), step) for step in (0, 1, 4)]
    )
    assert stats.kstest(values.ravel(), "norm").pvalue > 0.01
    assert np.abs(np.corrcoef(values) - np.eye(6)).max() < 0.02


@pytest.mark.parametrize("kind", mortdask.model_names())
def test_every_model_is_valid_and_within_a_thousandth_of_a_year_of_float64(kind):
    projection = fitted(kind)[1]
    ages = projection.ages[projection.ages <= 100]
    result = fused.simulate(projection, DRAWS, ["ex"], ages)
    assert (result.lowest >= 0).all()
    assert np.abs(result.measures[0] - exact_table(projection)["ex"][:, : len(ages)]).max() < 0.001
    years = projection.years[[3, 12]]
    some = fused.life_tables([projection], DRAWS, ["ex"], ages, years)
    assert np.array_equal(next(fused.run([some])).measures, result.measures[:, [2, 11]])


@pytest.mark.parametrize(
    ("kind", "jump_off"),
    [("lee-carter", "observed"), ("heligman-pollard", "fitted"), ("cbd", "additive")],
)
def test_every_column_agrees_with_float64(kind, jump_off):
    projection = fitted(kind, jump_off=jump_off)[1]
    exact = exact_table(projection)
    for name, values in zip(
        MEASURES, fused.simulate(projection, DRAWS, MEASURES, projection.ages).measures, strict=True
    ):
        assert np.allclose(values, exact[name], rtol=3e-4), name


def test_a_draw_does_not_depend_on_its_chunk():
    projection, ages = fitted("ch")[1], np.array([0, 65])
    whole = fused.simulate(projection, Draws((1, 2), range(300)), ["ex"], ages).measures
    for part in (range(1), range(17, 50), range(101, 300)):
        assert np.array_equal(
            fused.simulate(projection, Draws((1, 2), part), ["ex"], ages).measures, whole[..., part]
        )


@pytest.mark.skipif(not llvm.AVX512, reason="this processor has only one of the two ways")
@pytest.mark.parametrize("kind", ["lee-carter", "ch"])
def test_avx512_and_portable_code_give_the_same_bits(kind, monkeypatch):
    arguments = fitted(kind)[1], DRAWS, ["ex"], np.array([0, 65])
    wide = fused.simulate(*arguments).measures
    monkeypatch.setattr(llvm, "AVX512", False)
    monkeypatch.setattr(cpu, "_kernel", cpu._kernel.__wrapped__)
    assert np.array_equal(fused.simulate(*arguments).measures, wide)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it reads x86 assembly")
def test_arithmetic_is_on_vectors_only():
    text = compiler.assembly(build(llvm.LlvmBuilder(), make_recipe(fitted("ch")[1], ["ex"])))
    kinds = re.findall(r"v?(?:mul|add|div|fmadd\d+)([ps])s\b", text)
    assert kinds.count("p") > 20 * kinds.count("s")


def test_compiled_code_is_cached_and_a_damaged_or_unwritable_cache_is_done_without(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("MORTDASK_CACHE", str(tmp_path))
    source = llvm.LlvmBuilder().source()
    code = compiler._object_code(source)
    (kept,) = tmp_path.iterdir()
    with monkeypatch.context() as patch:
        patch.setattr(compiler, "_optimised", None)
        assert compiler._object_code(source) == code
    kept.write_bytes(kept.read_bytes()[:-9])
    assert compiler._object_code(source) == code
    monkeypatch.setenv("MORTDASK_CACHE", str(kept / "not a folder"))
    assert compiler._object_code(source) == code


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (lambda v: np.sin(v.k), "cannot use numpy.sin"),
        (lambda v: v.k if v.k > 0 else 0, "numpy.where"),
    ],
)
def test_a_law_is_told_what_it_may_not_use(formula, message):
    with pytest.raises(mortdask.InputError, match=message):
        Law.of(formula, "mx", ["k"])


def test_derivatives_equal_finite_differences():
    def formula(v):
        return np.where(v.x > 1, np.sqrt(v.a) / v.b, np.expm1(v.a * v.x)) + np.maximum(
            np.log(v.b), -abs(v.a - v.x)
        )

    inputs, graph = {"a": 0.7, "b": 0.6, "x": np.array([0.4, 2.0])}, trace(lambda v: [formula(v)])
    value, slopes = value_and_slopes(graph, inputs, ["a", "b"])
    for name, slope in zip("ab", slopes, strict=True):
        assert np.allclose(
            (graph.evaluate(inputs | {name: inputs[name] + 1e-7})[0] - value) / 1e-7,
            slope,
            atol=1e-5,
        )
