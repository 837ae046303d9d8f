"""A scenario's settings."""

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


def _digest(rows: Sequence[object]) -> str:
    return hashlib.sha256(repr(rows).encode()).hexdigest()[:16]


class Scenario(Settings):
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
        needs = dict.fromkeys(("convergence_years", "taper"), "long_term_rate")
        for key, needed in (needs | {"half_life": "shock", "target_age": "target_ex"}).items():
            if key in self.model_fields_set and needed not in self.model_fields_set:
                raise ValueError(f"{key} has no effect without {needed}")
        trends = [self.improvement_scale, self.target_ex, self.long_term_rate]
        if trends[:2] != [None, None] and (trends.count(None) < 2 or self.pace != 1):
            raise ValueError(
                "improvement_scale and target_ex each replace the trend, and stand alone"
            )
        return self

    def loaded(self, owners: Iterable[tuple[str, str]], folder: Path) -> Self:
        """With its files read, for those of these populations and sexes that it reaches."""
        return self._with_tables([owner for owner in owners if self.reaches(*owner)], folder)

    def _with_tables(self, owners: Collection[tuple[str, str]], folder: Path) -> Self:
        copy = self.model_copy()
        copy._folder = folder
        if self.improvement_scale is not None:
            sexes = sorted({sex for _, sex in owners})
            try:
                copy._scales = read_scales(self.improvement_scale, sexes, folder)
            except InputError as error:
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
        return self._scales.get(sex)

    def target(self, population: str, sex: str) -> tuple[Array, Array] | None:
        return self._targets.get((population, sex))

    @property
    def neutral(self) -> bool:
        changes = (self.pace, self.long_term_rate, self.shock, self.stress, self.volatility)
        return changes == (1, None, 0, 0, 1) and self.improvement_scale is self.target_ex is None

    def settings(self) -> dict[str, Any]:
        """What tells it from another scenario, for a store's manifest. A file is its contents."""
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
        rows = [(owner, np.array(self._targets[owner]).tolist()) for owner in sorted(owners)]
        return _digest(rows)

    def reaches(self, population: str, sex: str) -> bool:
        return population in (self.populations or [population]) and sex in (self.sexes or SEXES)
