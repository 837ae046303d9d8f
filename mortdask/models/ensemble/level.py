"""Life expectancy's central path and spread, learned from a pool of series.

`history` is life expectancy by (series, year), NaN where a series has no data. Nothing here sees
a year after the jump-off.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from mortdask.conventions import Array

WINDOW = 50
_DECADE = 10
_LONGEST_CHECK = 20
# A difference between the sexes' gains fades by a factor e in this many years.
CONVERGENCE = 30.0


def _recent(values: Array) -> Array:
    held: Array = values[np.isfinite(values)][-WINDOW - 1 :]
    return held


def paces(history: Array) -> Array:
    """Each series' annual gain: the mean over every window of 10 to 50 years that ends now.

    No one window is chosen, so none can be chosen with hindsight.
    """
    result = np.full(len(history), np.nan)
    for row, values in enumerate(map(_recent, history)):
        if len(values) > 1:
            spans = np.arange(min(_DECADE, len(values) - 1), len(values))
            result[row] = np.mean((values[-1] - values[-1 - spans]) / spans)
    return result


def gained(history: Array, sexes: Array, horizon: int) -> Array:
    """Years gained by (series, step): at first the median pace of its own sex, later of all."""
    pace, lengths = paces(history), np.isfinite(history).sum(axis=1)
    voting = lengths >= min(_DECADE, lengths.max())
    common = np.median(pace[voting])
    by_sex = {sex: np.median(pace[voting & (sexes == sex)]) for sex in set(sexes[voting])}
    steps = np.arange(horizon + 1)
    fading = -CONVERGENCE * np.expm1(-steps / CONVERGENCE)
    own = np.array([by_sex.get(sex, common) for sex in sexes])
    # A setback in the whole pool is not carried on as a decline without end.
    lasting = max(common, 0.0)
    # Beyond the horizons that past errors can check, the pace slows.
    beyond = np.maximum(steps - _LONGEST_CHECK, 0)
    path: Array = lasting * (steps - beyond - WINDOW * np.expm1(-beyond / WINDOW))
    total: Array = path + np.outer(own - lasting, fading)
    return total


def past_errors(history: Array, seen: Array, sexes: Array) -> Array:
    """What this method would have missed by, by (series, earlier origin, horizon).

    Only years that were `seen` count: between two others, a series would seem far too smooth.
    """
    count = history.shape[1]
    origins = range(max(_DECADE - 1, count - WINDOW), count - 1)
    errors = np.full((len(history), len(origins), _LONGEST_CHECK), np.nan)
    for column, origin in enumerate(origins):
        known = history[:, : origin + 1]
        later = np.where(seen, history, np.nan)[:, origin + 1 :][:, :_LONGEST_CHECK]
        ready = seen[:, origin] & (np.isfinite(known).sum(axis=1) >= _DECADE)
        if ready.any():
            path = known[:, -1:] + gained(known, sexes, later.shape[1])[:, 1:]
            errors[ready, column, : later.shape[1]] = (later - path)[ready]
    return errors


@dataclass(frozen=True, eq=False)
class Spread:
    """Each series' error variance at horizon h is noise + walk h + drift h²."""

    noise: Array
    walk: Array
    drift: Array
    sex_correlation: float


def _random_walk_parts(history: Array) -> Array:
    """The variances of a walk whose drift was estimated: all that a short series can offer."""
    parts = np.zeros((len(history), 3))
    for row, values in enumerate(map(_recent, history)):
        changes = np.diff(values)
        # One pseudo-year of the changes' full size keeps a short, smooth series honest.
        squares = ((changes - changes.mean()) ** 2).sum() + (changes**2).mean() + 1e-6
        parts[row, 1:] = squares / len(changes) / np.array([1, len(changes)])
    return parts


def _learned_parts(errors: Array) -> Array:
    """Variances that match the mean absolute errors, which one crisis sways less than squares."""
    from scipy.optimize import nnls

    # Each horizon's latest error counts most, and a decade older ones a factor e less.
    age = np.arange(errors.shape[1])[::-1, None] - np.arange(errors.shape[2])
    recency = np.exp(-np.maximum(age, 0) / _DECADE)
    counts = (np.isfinite(errors) * recency).sum(axis=1)
    sums = np.nansum(np.abs(errors) * recency, axis=1)
    checked = counts.any(axis=0)
    counts, sums, steps = counts[:, checked], sums[:, checked], np.flatnonzero(checked) + 1.0
    pooled = np.pi / 2 * (sums.sum(axis=0) / counts.sum(axis=0)) ** 2 + 1e-12
    own = np.pi / 2 * (sums / np.maximum(counts, 1e-12)) ** 2
    basis, parts = np.vander(steps, 3, increasing=True), []
    for variances, seen in zip(own, counts, strict=True):
        # Overlapping errors hold seen / h independent ones; the pool counts as two more.
        independent = seen / steps
        target = np.exp(
            (independent * np.log(variances + 1e-12) + 2 * np.log(pooled)) / (independent + 2)
        )
        weights = np.sqrt(counts.sum(axis=0) / steps) / target
        parts.append(nnls(basis * weights[:, None], target * weights)[0])
    return np.array(parts)


def _calibration(errors: Array, pool: int) -> float:
    """The factor that the last decade's variances would have needed for 80% intervals to hold."""
    origins, steps = np.arange(errors.shape[1])[:, None], np.arange(1, errors.shape[2] + 1)
    scores = []
    for origin in range(max(errors.shape[1] - _DECADE, _DECADE // 2), errors.shape[1]):
        known = np.where(origins + steps <= origin, errors, np.nan)[:, :origin]
        if _checkable(known):
            variances = _learned_parts(known) @ np.vander(steps, 3, increasing=True).T
            scores.append(np.abs(errors[:, origin]) / np.sqrt(variances))
    if not np.isfinite(scores).any():
        return 1.0
    needed = max(np.nanquantile(scores, 0.8) / NormalDist().inv_cdf(0.9), 1e-3)
    # One decade of one population is one check; two are needed to move half way.
    return float(needed ** (2 * pool / (pool + 2)))


def _checkable(errors: Array) -> bool:
    return bool(np.isfinite(errors).any(axis=(0, 1)).sum() >= 3)


def _sex_correlation(errors: Array, populations: Array) -> float:
    """Of the errors of one population's series, from a prior of one pair that shares half."""
    found = [0.5]
    for population in np.unique(populations):
        pair = errors[populations == population][:2]
        pair = pair[:, np.isfinite(pair).all(axis=0)]
        if len(pair) == 2 and pair.size:
            found.append(pair[0] @ pair[1] / (np.linalg.norm(pair, axis=1).prod() + 1e-30))
    return float(np.clip(np.mean(found), 0.0, 1.0))


def learn_spread(history: Array, seen: Array, sexes: Array, populations: Array) -> Spread:
    errors, parts = past_errors(history, seen, sexes), _random_walk_parts(history)
    # About one independent check per decade and population.
    pool = len(set(populations))
    checks = np.isfinite(errors).any(axis=2).sum(axis=1).mean() * pool / _DECADE
    if _checkable(errors):
        learned = _learned_parts(errors) * _calibration(errors, pool)
        parts = (parts + checks * learned) / (1 + checks)
    # A pace that few populations and years vouch for may be off by its own size.
    parts[:, 2] += np.median(np.abs(paces(history))) ** 2 / (2 + checks) / pool
    noise, walk, drift = parts.T
    return Spread(noise, walk, drift, _sex_correlation(errors, populations))
