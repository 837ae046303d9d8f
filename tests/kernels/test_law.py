"""Recording a law's formula, and checking a projection before a kernel runs on it."""

from dataclasses import replace

import numpy as np
import pytest

import mortdask
from mortdask.fitting.derivatives import with_slopes
from mortdask.kernels.law import Graph, Law, trace
from mortdask.kernels.validation import validate
from tests.kernels.support import random_walk


def test_a_formula_is_recorded_as_stores_expect_it():
    law = Law.of(lambda v: np.exp(v.level + 0.1 * v.x), "mx", ["level"])
    assert law.rate.nodes == (
        ("input", "level"),
        ("input", "x"),
        ("constant", 0.1),
        ("multiply", 2, 1),
        ("add", 0, 3),
        ("exp", 4),
    )
    assert law.rate.outputs == (5,)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (lambda v: np.sin(v.k), "cannot use numpy.sin"),
        (lambda v: v.k if v.k > 0 else 0, "numpy.where"),
        (lambda v: v.k * np.ones(3), "cannot hold an array"),
    ],
)
def test_a_law_is_told_what_it_may_not_use(formula, message):
    with pytest.raises(mortdask.InputError, match=message):
        Law.of(formula, "mx", ["k"])


def test_derivatives_equal_finite_differences():
    def formula(v):
        chosen = np.where(v.x > 1, np.sqrt(v.a) / v.b, np.expm1(v.a * v.x))
        return [chosen + np.maximum(np.log(v.b), -abs(v.a - v.x))]

    graph = trace(formula)
    inputs = {"a": 0.7, "b": 0.6, "x": np.array([0.4, 2.0])}
    value, *slopes = with_slopes(graph, ("a", "b")).evaluate(inputs)
    for name, slope in zip("ab", slopes, strict=True):
        (nudged,) = graph.evaluate(inputs | {name: inputs[name] + 1e-7})
        assert np.allclose((nudged - value) / 1e-7, slope, atol=1e-5)


def law_of_nodes(*nodes):
    return replace(random_walk().law, rate=Graph(nodes, (len(nodes) - 1,)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"years": np.arange(2000, 2022, 2)}, "years are not consecutive"),
        ({"sex": "other"}, "the sex is wrong"),
        ({"lead": 10}, "jump-off is outside"),
        ({"years": np.arange(2000, 2005)}, "`central` has a wrong shape"),
        ({"terms": {"x": np.ones((1, 3))}}, "`x` has a wrong shape"),
        ({"passing": np.ones((2, 1))}, "`passing` has a wrong shape"),
        ({"adjustments": {"twist": np.ones((1, 1))}}, "adjustment is unknown"),
        ({"picks": {"cohort": np.full((1, 1), 2)}}, "out of range"),
        ({"picks": {"k": np.zeros((1, 1), int)}}, "a parameter's name"),
        ({"terms": {}}, "missing input"),
        ({"law": law_of_nodes(("constant", "1"))}, "no number"),
        ({"law": law_of_nodes(("input", "k"), ("sin", 0))}, "unknown operation"),
        ({"law": law_of_nodes(("input", "k"), ("exp", 1))}, "wrong arguments"),
        ({"law": Law.of(lambda v: (v.k < 0) * 0.1, "mx", ["k"])}, "with a comparison"),
    ],
)
def test_a_projection_that_a_kernel_could_not_run_is_refused(changes, message):
    validate(random_walk())
    with pytest.raises(ValueError, match=message):
        validate(random_walk(**changes))
