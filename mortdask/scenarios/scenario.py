"""The settings of a scenario, and the scales or target paths that they name."""

import hashlib
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from mortdask.conventions import SEXES, Array, Sex
from mortdask.data.by_age import Scale, read_scales
from mortdask.data.targets import Paths, path_of, read_paths
from mortdask.errors import InputError
from mortdask.settings import Settings, Several, Span, Whole

# Each of these keys has an effect only together with the key that it names.
_NEEDS = {
    "convergence_years": "long_term_rate",
    "taper": "long_term_rate",
    "half_life": "shock",
    "target_age": "target_ex",
}


def _digest(rows: Sequence[object]) -> str:
    """Return a fingerprint of the rows. Stores keep it, so the rows' `repr` must not change."""
    return hashlib.sha256(repr(rows).encode()).hexdigest()[:16]


class Scenario(Settings):
    """The keys of one scenario of a job. With all at their defaults, it is the baseline."""

    pace: float = Field(1.0, ge=-5, le=5, description="times the central path's improvement")
    long_term_rate: float | None = Field(
        None, ge=-0.1, le=0.2, description="the annual fall in m to converge to, such as 0.015"
    )
    convergence_years: Whole = Field(20, ge=1, description="until the long-term rate is reached")
    taper: Span | None = Field(None, description="ages between which that rate falls to zero")
    improvement_scale: float | str | list[str] | dict[Sex, str] | None = Field(
        None, description="files of yearly falls in q by age and year, in place of the trend"
    )
    target_ex: str | list[tuple[Whole, float]] | dict[Any, Any] | None = Field(
        None, description="a path of life expectancy to follow: a file, or values by year"
    )
    target_age: Whole = Field(0, ge=0, le=100, description="the age of that life expectancy")
    shock: float = Field(0.0, gt=-1, le=100, description="relative rise in m in the first year")
    half_life: float = Field(1.0, ge=0, description="years in which the shock halves; 0: one year")
    stress: float = Field(
        0.0, gt=-1, le=100, description="lasting relative change; -0.2 is 20% lower"
    )
    volatility: float = Field(1.0, ge=0, le=5, description="times the shocks from `start` on")
    start: Whole | None = Field(None, description="first year changed; default: the first forecast")
    ages: Span | None = Field(None, description="first and last age changed")
    sexes: Several[Sex] | None = Field(None, description="the sexes changed")
    populations: Several[str] | None = Field(None, description="the populations changed")

    _scales: dict[str, Scale] = PrivateAttr({})
    _targets: Paths = PrivateAttr({})
    _folder: Path = PrivateAttr(Path())

    @model_validator(mode="after")
    def _no_key_without_effect(self) -> Self:
        """Refuse a key that lacks the one it needs, or that another would overrule."""
        for key, needed in _NEEDS.items():
            if key in self.model_fields_set and needed not in self.model_fields_set:
                raise ValueError(f"{key} has no effect without {needed}")
        replacements = [self.improvement_scale is not None, self.target_ex is not None]
        bends_trend = self.long_term_rate is not None or self.pace != 1
        if all(replacements) or (any(replacements) and bends_trend):
            raise ValueError(
                "improvement_scale and target_ex each replace the trend, and stand alone"
            )
        return self

    def loaded(self, owners: Iterable[tuple[str, str]], folder: Path) -> Self:
        """Return a copy with its files read, for those of these series that it reaches."""
        return self._with_tables([owner for owner in owners if self.reaches(*owner)], folder)

    def _with_tables(self, owners: Collection[tuple[str, str]], folder: Path) -> Self:
        """Return a copy that holds the scale or the target path of each of these series."""
        copy = self.model_copy()
        copy._folder = folder
        if self.improvement_scale is not None:
            sexes = sorted({sex for _, sex in owners})
            try:
                copy._scales = read_scales(self.improvement_scale, sexes, folder)
            except InputError as error:
                # The reader may advise a hint, which cannot be given here.
                if "--set" not in str(error):
                    raise
                raise InputError(
                    f"{error}. That hint is for `mortdask value`; a scenario takes none, so say it "
                    "in the file's headings"
                ) from None
        if self.target_ex is not None:
            paths = read_paths(self.target_ex, folder)
            copy._targets = {owner: path_of(paths, *owner) for owner in owners}
        return copy

    def scale(self, sex: str) -> Scale | None:
        """Return the improvement scale that was loaded for this sex, if any."""
        return self._scales.get(sex)

    def target(self, population: str, sex: str) -> tuple[Array, Array] | None:
        """Return the years and life expectancies that were loaded for this series, if any."""
        return self._targets.get((population, sex))

    @property
    def neutral(self) -> bool:
        """Whether it leaves every forecast as it is."""
        trends = (self.long_term_rate, self.improvement_scale, self.target_ex)
        keeps_trend = self.pace == 1 and all(trend is None for trend in trends)
        keeps_level = self.shock == 0 and self.stress == 0
        return keeps_trend and keeps_level and self.volatility == 1

    def settings(self) -> dict[str, Any]:
        """Return the keys that are set, for a store's manifest. A digest stands for a file."""
        settings = self.model_dump(mode="json", exclude_defaults=True)
        if self._scales:
            settings["improvement_scale"] = self._scales_digest(self._scales)
        if self._targets:
            settings["target_ex"] = self._targets_digest(self._targets)
        return settings

    def table_digest(self, owners: Collection[tuple[str, str]]) -> str:
        """Return a digest of the scale or paths of these series; empty if it has neither.

        Its files are read again for series that it was not loaded for.
        """
        if self.improvement_scale is not None:
            sexes = {sex for _, sex in owners}
            if sexes <= self._scales.keys():
                return self._scales_digest(sexes)
            return self._with_tables(owners, self._folder)._scales_digest(sexes)
        if self.target_ex is not None:
            if set(owners) <= self._targets.keys():
                return self._targets_digest(owners)
            return self._with_tables(owners, self._folder)._targets_digest(owners)
        return ""

    def _scales_digest(self, sexes: Iterable[str]) -> str:
        rows = []
        for sex in sorted(sexes):
            scale = self._scales[sex]
            rows.append((sex, scale.first_year, scale.first_age, scale.rates.tolist()))
        return _digest(rows)

    def _targets_digest(self, owners: Iterable[tuple[str, str]]) -> str:
        rows = []
        for population, sex in sorted(owners):
            path = np.array(self._targets[population, sex]).tolist()
            # A plain tuple, since a named key would print its field names into the digest.
            rows.append(((population, sex), path))
        return _digest(rows)

    def reaches(self, population: str, sex: str) -> bool:
        """Return whether the scenario changes this population and sex."""
        if self.populations and population not in self.populations:
            return False
        return sex in (self.sexes or SEXES)
