"""Formulas compiled in float64, against NumPy, exact arithmetic and finite differences."""

import pickle
from decimal import Decimal, localcontext
from itertools import product

import numpy as np
import pytest

from mortdask.errors import FitError
from mortdask.fitting.derivatives import with_slopes
from mortdask.kernels.float64.formula import CompiledFormula
from mortdask.kernels.law import Inputs, trace
from mortdask.kernels.symbols import COMPOSITES, PRIMITIVES

# Each operation that a law may use, on the values a and b.
OPERATIONS = {
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "minimum": np.minimum,
    "maximum": np.maximum,
    "exp": lambda a, b: np.exp(a),
    "exp2": lambda a, b: np.exp2(a),
    "expm1": lambda a, b: np.expm1(a),
    "log": lambda a, b: np.log(a),
    "sqrt": lambda a, b: np.sqrt(a),
    "absolute": lambda a, b: np.absolute(a - b),
    "less": lambda a, b: (a < b) * a,
    "where": lambda a, b: np.where(a < b, a * b, a - b),
    "power": lambda a, b: a**b + b**3,
    "cosh": lambda a, b: np.cosh(a),
    "square": lambda a, b: np.square(a),
    "negative": lambda a, b: -a,
    "greater": lambda a, b: np.where(a > b, 2.0, b),
}
# Among them are the edges at which exp and exp2 overflow, lose digits and underflow.
MAGNITUDES = [0, 5e-324, 1e-310, 1e-20, 1, 709.7, 709.8, 720, 745, 746, 1023.9, 1024, 1074, 1076]
EXTREMES = np.array([*MAGNITUDES, 1e18, 1.7e308, np.inf, np.nan])
EXTREMES = np.concatenate([EXTREMES, -EXTREMES])


def compiled_values(operation, a, b):
    """The parameter `unit` makes the compiled code do the operation, which else NumPy would."""
    graph = trace(lambda v: [operation(v.unit * v.a, v.unit * v.b)])
    formula = CompiledFormula.of(graph, ["unit"], {"a": a, "b": b})
    return formula.evaluate([[1.0]], [0])[0, 0]


def test_every_operation_of_a_law_is_tried():
    assert set(OPERATIONS) == set(PRIMITIVES) | set(COMPOSITES)


@pytest.mark.parametrize("name", PRIMITIVES)
def test_infinities_nans_overflow_and_underflow_are_numpys(name):
    a, b = np.array(list(product(EXTREMES, EXTREMES))).T
    with np.errstate(all="ignore"):
        expected = OPERATIONS[name](a, b)
    actual = compiled_values(OPERATIONS[name], a, b)
    np.testing.assert_allclose(actual, expected, rtol=1e-15, atol=5e-324, equal_nan=True)
    assert np.array_equal(actual == 0, expected == 0)


@pytest.mark.parametrize(
    ("name", "exact"),
    [
        ("exp", Decimal.exp),
        ("exp2", lambda x: 2**x),
        ("expm1", lambda x: x.exp() - 1),
        ("log", Decimal.ln),
    ],
)
def test_exp_and_log_are_within_two_units_of_the_last_place(name, exact):
    random = np.random.default_rng(1)
    ranges = [random.uniform(-limit, limit, 500) for limit in (1e-9, 0.4, 1.2, 30, 709)]
    x = np.concatenate([*ranges, random.uniform(-744, -700, 100)])
    if name == "log":
        x = np.exp(x)
    actual = compiled_values(OPERATIONS[name], x, 0.0)
    with localcontext(prec=50):
        for argument, value in zip(x, actual, strict=True):
            error = abs(Decimal(value) - exact(Decimal(argument)))
            assert error < 2 * Decimal(np.spacing(abs(value)))


@pytest.mark.parametrize("name", OPERATIONS)
def test_values_are_numpys_and_slopes_are_finite_differences(name):
    def formula(v):
        return OPERATIONS[name](v.a * v.x, v.b + v.y)

    random = np.random.default_rng(2)
    data = {"x": random.uniform(0.2, 2, 21), "y": random.uniform(0, 1, (3, 21))}
    points = random.uniform(0.5, 1.5, (4, 2))
    years = np.array([2, 0, 1, 2])

    def with_numpy(points):
        return formula(Inputs(a=points[:, :1], b=points[:, 1:], x=data["x"], y=data["y"][years]))

    graph = with_slopes(trace(lambda v: [formula(v)]), ("a", "b"))
    outputs = CompiledFormula.of(graph, ["a", "b"], data).evaluate(points, years)
    np.testing.assert_allclose(outputs[:, 0], with_numpy(points), rtol=1e-14)
    for column, nudge in enumerate(1e-6 * np.eye(2)):
        difference = (with_numpy(points + nudge) - with_numpy(points - nudge)) / 2e-6
        np.testing.assert_allclose(outputs[:, 1 + column], difference, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("n_ages", [1, 7, 8, 9, 111])
def test_outputs_may_be_constants_data_or_parameters_at_any_number_of_ages(n_ages):
    def formula(v):
        return [3.0, v.x, np.exp(v.a), np.where(v.x > 4, v.a, 0.0), np.where(False, v.x, v.a)]

    x = np.arange(n_ages)
    formula_on_data = CompiledFormula.of(trace(formula), ["a", "unused"], {"x": x})
    (outputs,) = formula_on_data.evaluate([[0.5, 9.0]], [0])
    np.testing.assert_allclose(outputs, np.broadcast_arrays(*formula(Inputs(a=0.5, x=x))))


def line(y):
    return CompiledFormula.of(trace(lambda v: [v.a - v.y]), ["a"], {"y": y})


def test_a_formula_can_be_pickled():
    formula = pickle.loads(pickle.dumps(line(np.array([[1.0, 2.0]]))))
    assert formula.evaluate([[5.0]], [0]).tolist() == [[[4.0, 3.0]]]


def test_what_compiled_code_would_read_out_of_bounds_is_refused():
    formula = line(np.ones((2, 3)))
    with pytest.raises(IndexError):
        formula.evaluate([[1.0]], [2])
    with pytest.raises(ValueError, match="shape"):
        formula.evaluate([[1.0]], [0, 1])
    with pytest.raises(FitError, match="2 years of 0 ages"):
        line(np.ones((2, 0)))
