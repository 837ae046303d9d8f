"""The compiled search against the same search in NumPy, on every built-in law."""

import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest

import mortdask
from mortdask.fitting.compiled_marquardt import CompiledSolver
from mortdask.fitting.curves import Curves
from mortdask.fitting.derivatives import with_slopes
from mortdask.fitting.marquardt import Limits, NumpySolver
from mortdask.kernels.float64.formula import CompiledFormula
from mortdask.kernels.law import Inputs, trace

MODELS = {
    "ch": ("ch", {}),
    "heligman-pollard": ("heligman-pollard", {}),
    "old-age": ("heligman-pollard", {"form": "old-age"}),
    "young-ages": ("heligman-pollard", {"form": "old-age", "young_ages": True}),
    "mixed-weibull": ("mixed-weibull", {}),
    "two-weibulls": ("mixed-weibull", {"components": 2, "old_age_adjustment": False}),
    "gompertz-makeham": ("gompertz-makeham", {}),
    "on-rates": ("gompertz-makeham", {"objective": "rates"}),
    "shifting-logistic": ("shifting-logistic", {}),
    **{kind: (kind, {}) for kind in ("gompertz", "kannisto", "beard", "perks", "siler")},
}
X = np.linspace(0, 3, 13)


@dataclass
class Problem:
    """What `Curves.of` is given, and the start of a search."""

    residual: object
    bounds: dict
    inputs: dict
    start: np.ndarray = None

    @property
    def curves(self):
        return Curves.of(self.residual, self.bounds, self.inputs)

    @property
    def years(self):
        return np.arange(len(self.start))

    def named(self, points, years):
        values = {name: points[:, [column]] for column, name in enumerate(self.bounds)}
        for name, value in self.inputs.items():
            values[name] = value[years] if np.ndim(value) == 2 else value
        return values

    def residuals(self, points):
        """The formula itself on arrays, with nothing recorded."""
        return self.residual(Inputs(**self.named(points, self.years)))

    def numpy_solver(self):
        graph = with_slopes(trace(lambda v: [self.residual(v)]), tuple(self.bounds))

        def residuals(points, years):
            outputs = np.stack(np.broadcast_arrays(*graph.evaluate(self.named(points, years))), 1)
            return outputs[:, 0], outputs[:, 1:]

        return NumpySolver(residuals)

    def minima(self, solver, tolerance=1e-8, **options):
        with np.errstate(all="ignore"):
            return solver.descend(self.start, self.years, self.curves.limits, tolerance, **options)


@cache
def problem_of(model):
    """The last problem that a model's fit sets up, with the start of the first search of it."""
    problems = []
    set_up = Curves.of
    solve = Curves.solve

    def noting_problem(residual, bounds, inputs, **options):
        problems.append(Problem(residual, bounds, inputs))
        return set_up(residual, bounds, inputs, **options)

    def noting_start(curves, *starts, **options):
        if problems[-1].start is None:
            problems[-1].start = curves.limits.clip(curves._point_of(starts[0]))
        return solve(curves, *starts, **options)

    kind, options = MODELS[model]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Curves, "of", noting_problem)
        patch.setattr(Curves, "solve", noting_start)
        mortdask.fit("sample", kind, "USA", "female", years=[2000, 2005], **options)
    return problems[-1]


@pytest.mark.parametrize("model", MODELS)
def test_a_laws_residuals_are_numpys_and_its_slopes_are_finite_differences(model):
    problem = problem_of(model)
    # A start may be a whole age, where a law can have a kink.
    points = problem.start + 0.003
    outputs = problem.curves.solver.formula.evaluate(points, problem.years)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(outputs[:, 0], problem.residuals(points), rtol=1e-8, atol=1e-12)
        for column, nudge in enumerate(1e-5 * np.eye(points.shape[1])):
            far = problem.residuals(points + nudge) - problem.residuals(points - nudge)
            near = problem.residuals(points + nudge / 2) - problem.residuals(points - nudge / 2)
            difference = (8 * near - far) / 6e-5
            slopes = np.nan_to_num(outputs[:, 1 + column], posinf=0, neginf=0)
            assert np.abs(slopes - difference).max() < 1e-5 * np.abs(difference).max()


@pytest.mark.parametrize("model", MODELS)
def test_a_laws_first_steps_are_numpys(model):
    problem = problem_of(model)
    solver = problem.curves.solver
    position = solver.position(problem.start, problem.years)
    expected = problem.numpy_solver().position(problem.start, problem.years)
    np.testing.assert_allclose(position.rss, expected.rss, rtol=1e-10)
    np.testing.assert_allclose(position.gradient, expected.gradient, rtol=1e-7)
    np.testing.assert_allclose(position.curvature, expected.curvature, rtol=1e-7)
    for steps in (1, 3):
        minima = problem.minima(solver, most_steps=steps)
        expected = problem.minima(problem.numpy_solver(), most_steps=steps)
        np.testing.assert_allclose(minima.point, expected.point, rtol=1e-7)
        assert np.array_equal(minima.converged, expected.converged)


# Rounding decides which of its many minima a long search of four free Weibull curves ends in.
@pytest.mark.parametrize("model", [model for model in MODELS if model != "mixed-weibull"])
def test_a_laws_minima_are_numpys(model):
    problem = problem_of(model)
    minima = problem.minima(problem.curves.solver)
    expected = problem.minima(problem.numpy_solver())
    np.testing.assert_allclose(minima.rss, expected.rss, rtol=1e-7)
    np.testing.assert_allclose(minima.point, expected.point, rtol=1e-4)
    assert np.array_equal(minima.converged, expected.converged)


HARD_CASES = {
    "a step overflows": (lambda v: np.exp(np.exp(v.a * v.x)) + v.b - v.y, -9.0),
    "a step has no value": (lambda v: np.log(v.a + v.x) + v.b + v.y, 50.0),
    "a slope is 0 times infinity": (lambda v: np.exp(-np.exp(v.a * v.x**6)) + v.b - v.y, 1.5),
    "the start has no value": (lambda v: np.sqrt(v.a) * v.x + v.b - v.y, -1.0),
    "the curvature overflows": (lambda v: 1e200 * v.a + v.b - v.y, 0.0),
    "a parameter has no effect": (lambda v: v.b * v.x - v.y, 1.0),
    "the start is exact and out of bounds": (lambda v: (v.a - 100) * v.y, 200.0),
}


@pytest.mark.parametrize("case", HARD_CASES)
def test_hard_cases_end_as_in_numpy(case):
    residual, first_a = HARD_CASES[case]
    inputs = {"x": X, "y": np.array([2 + X**2, 3 + np.cos(X)])}
    bounds = {"a": (-100, 100), "b": (-1, 1)}
    problem = Problem(residual, bounds, inputs, np.array([[first_a, 0.0], [first_a, 0.5]]))
    minima = problem.minima(problem.curves.solver)
    expected = problem.minima(problem.numpy_solver())
    np.testing.assert_allclose(minima.rss, expected.rss, rtol=1e-7)
    np.testing.assert_allclose(minima.point, expected.point, rtol=1e-4)
    assert np.array_equal(minima.converged, expected.converged)


@pytest.mark.parametrize("n_parameters", [1, 2, 5, 12])
def test_a_linear_problem_ends_at_the_solution_of_lstsq(n_parameters):
    random = np.random.default_rng(3)
    design = random.normal(size=(n_parameters, 30))
    y = random.normal(size=(2, 30))
    names = [f"p{number}" for number in range(n_parameters)]
    inputs = {f"x_{name}": column for name, column in zip(names, design, strict=True)}

    def residual(v):
        return sum(v[name] * v[f"x_{name}"] for name in names) - v.y

    curves = Curves.of(residual, dict.fromkeys(names, (-np.inf, np.inf)), inputs | {"y": y})
    solution = curves.solve(dict.fromkeys(names, 0.0))
    expected, rss, _, _ = np.linalg.lstsq(design.T, y.T)
    np.testing.assert_allclose(list(solution.values.values()), expected, atol=1e-7)
    np.testing.assert_allclose(solution.rss, rss)


def test_a_rows_bits_depend_neither_on_other_rows_nor_on_other_threads():
    problem = problem_of("heligman-pollard")
    curves = problem.curves
    together = problem.minima(curves.solver)

    def alone(year):
        rows = np.array([year])
        return curves.solver.descend(problem.start[rows], rows, curves.limits.take(rows), 1e-8)

    years = np.tile(problem.years, 20)
    with ThreadPoolExecutor(4) as threads:
        points = [minima.point[0] for minima in threads.map(alone, years)]
    assert np.array_equal(points, together.point[years])


def test_no_rows_give_no_minima():
    nothing = np.empty((0, 6))
    solver = problem_of("ch").curves.solver
    minima = solver.descend(nothing, np.empty(0, int), Limits(nothing, nothing), 1e-8)
    assert minima.point.shape == (0, 6)


def test_a_formula_without_slopes_is_refused():
    formula = CompiledFormula.of(trace(lambda v: [v.a - v.x]), ["a"], {"x": X})
    with pytest.raises(ValueError, match="one slope for each parameter"):
        CompiledSolver(formula)


ON_THE_OLDEST_X86 = """
import llvmlite.binding as llvm
llvm.get_host_cpu_name = lambda: "x86-64"
llvm.get_host_cpu_features = lambda: llvm.FeatureMap(sse2=True)
import mortdask
fit = mortdask.fit("sample", "ch", "USA", "female", years=[2000, 2005])
print(fit.dataset["parameters"].values.tolist())
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it runs code for an old x86")
def test_a_processor_without_avx_gives_the_same_bits():
    command = [sys.executable, "-c", ON_THE_OLDEST_X86]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    fit = mortdask.fit("sample", "ch", "USA", "female", years=[2000, 2005])
    assert printed.strip() == str(fit.dataset["parameters"].values.tolist())
