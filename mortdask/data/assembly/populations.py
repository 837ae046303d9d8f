"""Sort blocks by population and sex, and make the series that are asked for."""

import logging
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

from mortdask.conventions import SEXES
from mortdask.data.assembly.joining import series_of, total_of
from mortdask.data.layout.blocks import Block
from mortdask.data.series import Series, with_other_sex
from mortdask.data.vocabulary.labels import sex_of, unaccented
from mortdask.errors import InputError, unknown_name

_log = logging.getLogger(__name__)
_OTHER_SEX = {"female": "male", "male": "female"}

# A maker returns one series. Only those that are asked for are made, and only their faults count.
Maker = Callable[[], Series]
# By population, and then by sex.
Makers = dict[str, dict[str, Maker]]


def _lone_block(blocks: Sequence[Block], quantity: str) -> Block | None:
    """Return the first block of the population that has only this quantity, if just one has."""
    with_other_quantities = {block.population for block in blocks if block.quantity != quantity}
    lone = [block for block in blocks if block.population not in with_other_quantities]
    if len({block.population for block in lone}) != 1:
        return None
    return lone[0]


def with_counts_paired(blocks: list[Block]) -> list[Block]:
    """Return the blocks, where lone deaths and lone exposures are taken as one population's.

    That needs the name of one of the two to be a guess, as with deaths.csv and people.csv.
    """
    deaths = _lone_block(blocks, "deaths")
    exposure = _lone_block(blocks, "exposure")
    if deaths is None or exposure is None or not (deaths.guessed or exposure.guessed):
        return blocks
    name = deaths.population if exposure.guessed else exposure.population
    note = (
        f"the deaths in {deaths.source} and the exposures in {exposure.source} are taken as one "
        "population's"
    )
    paired = []
    for block in blocks:
        if block.population in (deaths.population, exposure.population):
            paired.append(replace(block, population=name).with_notes(note))
        else:
            paired.append(block)
    return paired


def _check_spellings(blocks: Sequence[Block]) -> None:
    """Refuse two names that differ only in case, accents, spaces or underscores."""
    source_by_name: dict[str, str] = {}
    for block in blocks:
        source_by_name.setdefault(block.population, block.source)
    name_by_letters: dict[str, str] = {}
    for name, source in source_by_name.items():
        letters = re.sub(r"[\s_]", "", unaccented(name))
        earlier_name = name_by_letters.setdefault(letters, name)
        if earlier_name != name:
            raise InputError(
                f"{source}: the populations '{earlier_name}' and '{name}' differ only in spelling"
            )


def makers_of(blocks: Sequence[Block]) -> Makers:
    """Return a maker for each population and sex that the blocks have."""
    if not blocks:
        raise InputError("the source is empty")
    _check_spellings(blocks)
    grouped: dict[tuple[str, str], list[Block]] = {}
    for block in blocks:
        grouped.setdefault((block.population, block.sex), []).append(block)
    makers: Makers = {}
    for (population, sex), series_blocks in grouped.items():
        makers.setdefault(population, {})[sex] = partial(series_of, series_blocks)
    return makers


def _series_with_other_sex(sex: str, makers: Mapping[str, Maker]) -> Series:
    """Return one sex's series, with the other's rates if the source has sound ones."""
    series = makers[sex]()
    other_sex = _OTHER_SEX.get(sex)
    if other_sex is None or other_sex not in makers:
        return series
    try:
        return with_other_sex(series, makers[other_sex]())
    except InputError as error:
        # The fault stops the reading only if that sex is asked for too, when its own turn comes.
        _log.debug("%s is read without its other sex: %s", series.name, error)
        return series


def _sexes_to_read(makers: Mapping[str, Maker], sexes: Sequence[str] | None) -> list[str]:
    if not sexes:
        return [sex for sex in SEXES if sex in makers]
    return list(dict.fromkeys(sex_of(sex) or sex for sex in sexes))


def _population_series(
    population: str, makers: Mapping[str, Maker], sexes: Sequence[str] | None
) -> Iterator[Series]:
    """Yield a population's series for these sexes. A total that it lacks is made from counts."""
    # Each sex is needed again as the other's other sex, and is made only once.
    makers = {sex: cache(maker) for sex, maker in makers.items()}
    for sex in _sexes_to_read(makers, sexes):
        if sex in makers:
            yield _series_with_other_sex(sex, makers)
        elif sex == "total" and "female" in makers and "male" in makers:
            yield total_of(makers["female"](), makers["male"]())
        else:
            raise InputError(f"{population}: {unknown_name('sex', sex, makers)}")


def chosen_series(
    makers: Makers, populations: Sequence[str], sexes: Sequence[str] | None
) -> list[Series]:
    """Return the series of these populations and sexes, or of all where none are given."""
    for population in populations:
        if population not in makers:
            raise InputError(unknown_name("population", population, sorted(makers)))
    series: list[Series] = []
    for population in dict.fromkeys(populations or makers):
        series += _population_series(population, makers[population], sexes)
    return series
