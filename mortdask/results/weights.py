"""The weights that a user gives to populations, sexes or models."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from mortdask.conventions import Array
from mortdask.errors import InputError, unknown_name

# "equal", "exposure" or "backtest"; the path of a file; or a weight for each name.
Weights = str | PathLike[str] | Mapping[str, float] | None


def given_weights(weights: Weights, across: str) -> Mapping[str, float] | None:
    """Return the weights by name from a mapping or a file, or None if they follow a rule."""
    if not isinstance(weights, str | PathLike):
        return weights
    if weights in ("equal", "exposure"):
        return None
    return _read_weights(weights, across)


def _read_weights(source: str | PathLike[str], across: str) -> dict[str, float]:
    """Read a table that has a column named as `across`, and one named `weight`."""
    from mortdask.data.named_columns import read_records

    table = read_records(Path(source), (across, "weight"), ["weight"])
    names = table.sexes(across) if across == "sex" else table.texts(across)
    if len(set(names)) < len(names):
        raise InputError(f"{source}: a {across} has more than one weight")
    return dict(zip(names.tolist(), table.numbers("weight").tolist(), strict=True))


def shares_of(names: Sequence[str], across: str, given: Mapping[str, float] | None) -> Array:
    """Return the weight of each name, scaled to sum to 1. With none given, they are equal."""
    if given is None:
        given = dict.fromkeys(names, 1.0)
    for name in names:
        if name not in given:
            raise InputError(f"there is no weight for it: {unknown_name(across, name, given)}")

    values = [given[name] for name in names]
    weights = np.array(values, float)
    if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.sum() > 0):
        raise InputError(f"weights are numbers from 0 up, and not all 0; these are {values}")
    return np.asarray(weights / weights.sum())
