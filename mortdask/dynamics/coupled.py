"""Random walks with drift and AR(1) deviations, whose shocks are all correlated."""

import numpy as np

from mortdask.conventions import Array
from mortdask.dynamics.autoregression import MOST_PERSISTENT
from mortdask.dynamics.process import Process, thin_root
from mortdask.dynamics.walk import need_years


def _joint_regression(
    before: Array, after: Array, persistence: Array, free: Array
) -> tuple[Array, Array]:
    """after = constant + persistence × before, by iterated seemingly unrelated regression.

    Only the `free` persistences are estimated. The rest stay as given.
    """
    count = before.shape[1]
    one = np.broadcast_to(np.eye(count), (len(before), count, count))
    design, precision = (
        np.concatenate([one, (one * before[:, None])[..., free]], axis=2),
        np.eye(count),
    )
    wanted = after - ~free * persistence * before
    for _ in range(200):
        weighted = design.mT @ precision
        solved = np.linalg.solve(
            (weighted @ design).sum(axis=0), (weighted @ wanted[..., None]).sum(axis=0)
        )[:, 0]
        errors = wanted - design @ solved
        earlier, precision = precision, np.linalg.inv(errors.T @ errors + 1e-10 * np.eye(count))
        if np.allclose(earlier, precision, rtol=1e-9):
            break
    persistence = persistence.copy()
    persistence[free] = solved[count:]
    return solved[:count], persistence


def walks_and_deviations(
    years: Array, values: Array, window: Array, walks: int, horizon: int, *, drift_uncertainty: bool
) -> Process:
    """`values` is by (year, series), and its first `walks` series walk. All are fitted at once.

    Series j takes shocks from streams 0 to j alone, so the walks' do not depend on the rest.
    """
    gaps, count = np.diff(years[window]), values.shape[1]
    step = int(np.median(gaps))
    before, after = values[window][:-1][gaps == step], values[window][1:][gaps == step]
    need_years(np.arange(len(before) + 1), count + 3, "a trend with its deviations")
    free, persistence = np.arange(count) >= walks, np.ones(count)
    constant, persistence = _joint_regression(before, after, persistence, free)
    while (wild := free & ((persistence > MOST_PERSISTENT**step) | (persistence < 0))).any():
        persistence[wild], free = np.clip(persistence[wild], 0, MOST_PERSISTENT**step), free & ~wild
        constant, persistence = _joint_regression(before, after, persistence, free)
    errors, yearly = after - constant - persistence * before, persistence ** (1 / step)
    powers = yearly ** np.arange(step)[:, None]
    root = thin_root(errors / np.sqrt(len(errors) * (powers**2).sum(axis=0)))
    central = [values[-1]]
    for _ in range(horizon):
        central.append(constant / powers.sum(axis=0) + yearly * central[-1])
    # Hidden: each series' deviation from its central path, then the error of each walk's drift.
    transition = np.diag(np.append(yearly, np.ones(walks)))
    transition[:walks, count:] = np.eye(walks)
    error = root[:walks] / np.sqrt(step * len(errors)) * drift_uncertainty
    noise, initial = np.vstack([root, 0 * error]), np.vstack([0 * root, error])
    return Process.of(np.array(central), np.eye(count, count + walks), transition, noise, initial)
