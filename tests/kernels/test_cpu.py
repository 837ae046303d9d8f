"""The compiled kernels of the CPU, against the float64 reference."""

import numpy as np
import pytest

import mortdask
from mortdask.kernels import cpu, fused, launch
from mortdask.kernels.llvm import vectors
from mortdask.kernels.projection import MEASURES, Draws
from tests.kernels.support import DRAWS, ex_to_100, exact_rates, exact_table, random_walk
from tests.support import fitted


@pytest.mark.parametrize("kind", mortdask.model_names())
def test_every_model_is_valid_and_within_a_thousandth_of_a_year_of_float64(kind):
    projection = fitted(kind)[1]
    ages, exact = ex_to_100(projection)
    result = fused.simulate(projection, DRAWS, ["ex"], ages)
    assert (result.lowest >= 0).all()
    assert np.abs(result.measures[0] - exact).max() < 0.001

    two_years = fused.life_tables([projection], DRAWS, ["ex"], ages, projection.years[[3, 12]])
    assert np.array_equal(next(fused.run([two_years])).measures, result.measures[:, [2, 11]])


@pytest.mark.parametrize(
    ("kind", "jump_off"),
    [("lee-carter", "observed"), ("heligman-pollard", "fitted"), ("cbd", "additive")],
)
def test_every_column_agrees_with_float64(kind, jump_off):
    projection = fitted(kind, jump_off=jump_off)[1]
    exact = exact_table(projection)
    columns = fused.simulate(projection, DRAWS, MEASURES, projection.ages).measures
    for name, values in zip(MEASURES, columns, strict=True):
        assert np.allclose(values, exact[name], rtol=3e-4), name


def test_every_function_that_a_law_may_use_agrees_with_numpy():
    def formula(v):
        rising = np.where(v.k > 0, np.expm1(v.k), np.sqrt(abs(v.k) + 0.5))
        bounded = np.minimum(np.maximum(np.exp2(-v.k), 0.9), 1.1)
        return (rising + bounded + np.cosh(v.k) + np.log(v.x + v.k**2) + (2 + v.k) ** 0.3) / 100

    projection = random_walk(formula)
    mx = fused.simulate(projection, DRAWS, ["mx"], projection.ages).measures[0]
    assert np.allclose(mx, exact_rates(projection).transpose(0, 2, 1), rtol=1e-5)


def test_a_draw_does_not_depend_on_its_chunk():
    def ex(indices):
        draws = Draws((1, 2), indices)
        return fused.simulate(fitted("ch")[1], draws, ["ex"], np.array([0, 65])).measures

    whole = ex(range(300))
    for chunk in (range(1), range(17, 50), range(101, 300)):
        assert np.array_equal(ex(chunk), whole[..., chunk])


@pytest.mark.skipif(not vectors.AVX512, reason="this processor has only one of the two ways")
@pytest.mark.parametrize("kind", ["lee-carter", "ch"])
def test_avx512_and_portable_code_give_the_same_bits(kind, monkeypatch):
    arguments = fitted(kind)[1], DRAWS, ["ex"], np.array([0, 65])
    with_avx512 = fused.simulate(*arguments).measures
    monkeypatch.setattr(vectors, "AVX512", False)
    monkeypatch.setattr(cpu, "_kernel", cpu._kernel.__wrapped__)
    assert np.array_equal(fused.simulate(*arguments).measures, with_avx512)


def test_a_summary_made_in_blocks_has_numpys_statistics_and_names_the_invalid_draws(monkeypatch):
    projection = random_walk(lambda v: 0.3 + v.k)
    request = fused.life_tables([projection], DRAWS, ["mx"], np.array([60]))
    mx = next(fused.run([request])).measures[0, -1, 0].astype(float)
    monkeypatch.setattr(launch, "_DRAWS_PER_CPU_CALL", 30)
    (summary,) = fused.summarise([request], [0.1, 0.5])

    expected = [mx.mean(), mx.std(ddof=1), *np.quantile(mx, [0.1, 0.5])]
    assert np.allclose(summary.statistics[0, -1, 0], expected, rtol=1e-12)
    is_ever_negative = (exact_rates(projection) < 0).any(axis=(0, 2))
    assert is_ever_negative[30:].any()
    assert np.array_equal(summary.invalid, np.flatnonzero(is_ever_negative))


@pytest.mark.parametrize(
    ("ages", "years", "message"),
    [
        ([59], [2005], "within 60-100"),
        ([60], [2011], "within 2000-2010"),
        ([60, 60], [2005], "distinct"),
    ],
)
def test_cells_that_the_kernel_cannot_give_are_refused(ages, years, message):
    with pytest.raises(ValueError, match=message):
        fused.life_tables([random_walk()], DRAWS, ["ex"], np.array(ages), np.array(years))
