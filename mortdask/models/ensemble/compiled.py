"""The two loops over age that take most of the ensemble's time, as compiled code.

Each works on several years at once, with one in each lane of a vector. So the compiled code's
tables are by (age, year), with `width` years in a row, and a `cell` is the place of a vector in
one. The functions that are called from outside take and give tables by (year, age), as usual.
`kernels/float64/printer.py` says how Python is printed as compiled code.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels.compiler import address_of
from mortdask.kernels.float64.functions import whole_source
from mortdask.kernels.float64.printer import (
    ADDRESS,
    INDEX,
    LANES,
    VECTOR,
    Memory,
    Printer,
    padded_length,
    python_function,
)
from mortdask.kernels.symbols import Value
from mortdask.lifetable.intervals import INFANT_RULES, infant_ax, years_lived

# After infancy, those who die within a year of age live half of it. As a rule for `infant_ax`:
_HALF_YEAR_RULE = np.array([0.5, 0.0, 0.5, 0.0, 0.5])

_SIZES = {"n_ages": INDEX, "width": INDEX}
_EXPECTANCY_ARGUMENTS = _SIZES | dict.fromkeys(
    ["log_rates", "pattern", "k", "first_age_rule", "expectancy"], ADDRESS
)
_NEWTON_ARGUMENTS = _SIZES | dict.fromkeys(
    ["deaths", "expected", "excess", "penalty", "below", "two_below"], ADDRESS
)


def _by_age_and_year(table: Array, n_years: int, n_ages: int) -> Array:
    """Return a copy by (age, year), in which copies of the last year fill up the last vector."""
    laid_out = np.empty((n_ages, padded_length(n_years)))
    laid_out.T[:n_years] = table
    laid_out[:, n_years:] = laid_out[:, n_years - 1 : n_years]
    return laid_out


def _vectors(code: Printer, name: str) -> Memory:
    return Memory(code.arguments[name], VECTOR)


def _compiled(code: Printer, arguments: dict[str, str]) -> Callable[..., None]:
    return python_function(address_of(code.name, whole_source(code)), arguments)


@cache
def _expectancy_function() -> Callable[..., None]:
    """Compile the sum e = Σ l(x) lived(x) of `lifetable/table.py`, for the moved rates."""
    code = Printer("moved_expectancy", _EXPECTANCY_ARGUMENTS)
    width = code.arguments["width"]
    last_age = code.arguments["n_ages"] - 1
    log_rates = _vectors(code, "log_rates")
    pattern = _vectors(code, "pattern")
    given_rule = Memory(code.arguments["first_age_rule"])
    rule = [code.broadcast(given_rule[place]) for place in range(len(_HALF_YEAR_RULE))]

    def rate_at(age: Value, year: Value) -> Value:
        cell = age * width + year
        return np.exp(log_rates[cell] - _vectors(code, "k")[year] * pattern[cell])

    with code.loop(width, step=LANES) as year:
        alive = code.variable(1.0, VECTOR)
        total = code.variable(0.0, VECTOR)
        first_rate = rate_at(0, year)
        _live_through(first_rate, infant_ax(first_rate, rule), alive, total)
        with code.loop(last_age, start=1) as age:
            _live_through(rate_at(age, year), 0.5, alive, total)
        open_rate = rate_at(last_age, year)
        _vectors(code, "expectancy")[year] = total[0] + alive[0] / open_rate
    return _compiled(code, _EXPECTANCY_ARGUMENTS)


def _live_through(mx: Value, ax: Value, alive: Memory, total: Memory) -> None:
    """Add the years that are lived at one age to the `total`, and let some of those `alive` die."""
    lived = years_lived(mx, ax)
    total[0] += alive[0] * lived
    alive[0] *= 1.0 - np.minimum(mx * lived, 1.0)


def expectancy_along(
    log_rates: Array, pattern: Array, n_years: int, first_age: int, sex: str
) -> Callable[[Array], Array]:
    """Return the function from k by year to the life expectancy of `log_rates` - k `pattern`.

    Both tables are by age or by (year, age). Their last age is open.
    """
    n_ages = log_rates.shape[-1]
    if n_ages < 2:
        raise ValueError("a life table needs a closed age before its open one")
    log_rates = _by_age_and_year(log_rates, n_years, n_ages)
    pattern = _by_age_and_year(pattern, n_years, n_ages)
    width = log_rates.shape[1]
    rule = INFANT_RULES[sex] if first_age == 0 else _HALF_YEAR_RULE

    def expectancy_at(k: Array) -> Array:
        padded_k = np.zeros(width)
        padded_k[:n_years] = k
        expectancy = np.empty(width)
        _expectancy_function()(
            n_ages=n_ages,
            width=width,
            log_rates=log_rates,
            pattern=pattern,
            k=padded_k,
            first_age_rule=rule,
            expectancy=expectancy,
        )
        return expectancy[:n_years]

    return expectancy_at


class _LastTwo:
    """What a loop over ages remembers of one quantity: its values in the last two rounds."""

    def __init__(self, code: Printer) -> None:
        self._last = code.variable(0.0, VECTOR)
        self._second_last = code.variable(0.0, VECTOR)

    @property
    def last(self) -> Value:
        return self._last[0]

    @property
    def second_last(self) -> Value:
        return self._second_last[0]

    def remember(self, value: Value) -> None:
        self._second_last[0] = self._last[0]
        self._last[0] = value


def _print_elimination(code: Printer, year: Value) -> None:
    """Print Gauss's elimination of one Newton step's equations, from the youngest age up.

    With z the new excess, the equation of age x then reads

        z(x) + below(x) z(x + 1) + two_below(x) z(x + 2) = what is left in `excess` at x

    The equations are symmetric, so the same two ratios clear the entries below a pivot.
    """
    n_ages = code.arguments["n_ages"]
    penalty = Memory(code.arguments["penalty"])
    excess = _vectors(code, "excess")
    pivots, belows, two_belows, right_sides = (_LastTwo(code) for _ in range(4))
    with code.loop(n_ages) as age:
        cell = age * code.arguments["width"] + year
        fitted = _vectors(code, "expected")[cell] * np.exp(excess[cell])

        pivot = code.broadcast(penalty[age]) + fitted
        pivot = pivot - belows.last * belows.last * pivots.last
        pivot = pivot - two_belows.second_last * two_belows.second_last * pivots.second_last
        next_entry = code.broadcast(penalty[n_ages + age])
        below = (next_entry - belows.last * two_belows.last * pivots.last) / pivot
        two_below = code.broadcast(penalty[2 * n_ages + age]) / pivot

        right_side = fitted * excess[cell] + _vectors(code, "deaths")[cell] - fitted
        right_side = right_side - belows.last * right_sides.last
        right_side = right_side - two_belows.second_last * right_sides.second_last

        excess[cell] = right_side / pivot
        _vectors(code, "below")[cell] = below
        _vectors(code, "two_below")[cell] = two_below
        pivots.remember(pivot)
        belows.remember(below)
        two_belows.remember(two_below)
        right_sides.remember(right_side)


def _print_substitution(code: Printer, year: Value) -> None:
    """Print the solution of the eliminated equations, from the oldest age down."""
    n_ages = code.arguments["n_ages"]
    excess = _vectors(code, "excess")
    solutions = _LastTwo(code)
    with code.loop(n_ages) as ages_done:
        cell = (n_ages - 1 - ages_done) * code.arguments["width"] + year
        solution = excess[cell] - _vectors(code, "below")[cell] * solutions.last
        solution = solution - _vectors(code, "two_below")[cell] * solutions.second_last
        excess[cell] = solution
        solutions.remember(solution)


@cache
def _newton_function() -> Callable[..., None]:
    code = Printer("graduation_step", _NEWTON_ARGUMENTS)
    with code.loop(code.arguments["width"], step=LANES) as year:
        _print_elimination(code, year)
        _print_substitution(code, year)
    return _compiled(code, _NEWTON_ARGUMENTS)


def newton_steps(
    deaths: Array, expected: Array, excess: Array, penalty: Array, n_steps: int
) -> Array:
    """Return the `excess` by (year, age) after some steps, each of which solves in every year

        (P + diag(fitted)) new excess = fitted * excess + deaths - fitted,

    where fitted = expected * exp(excess). The rows of `penalty` are P's main diagonal and the two
    below it, which zeros fill up at their ends.
    """
    n_years, n_ages = deaths.shape
    if penalty.shape != (3, n_ages):
        raise ValueError(f"a penalty of the shape {penalty.shape} is not one for {n_ages} ages")
    excess = _by_age_and_year(excess, n_years, n_ages)
    tables = {
        "deaths": _by_age_and_year(deaths, n_years, n_ages),
        "expected": _by_age_and_year(expected, n_years, n_ages),
        "penalty": np.ascontiguousarray(penalty, float),
        "below": np.empty_like(excess),
        "two_below": np.empty_like(excess),
    }
    for _ in range(n_steps):
        _newton_function()(n_ages=n_ages, width=excess.shape[1], excess=excess, **tables)
    return excess.T[:n_years]
