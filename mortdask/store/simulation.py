"""What a forecast's draws are made from: its fit's projection and refits, under its scenario."""

from collections.abc import Sequence
from dataclasses import dataclass

from mortdask.conventions import Array
from mortdask.kernels.projection import Projection
from mortdask.store.arrays import DamageError
from mortdask.store.description import Description
from mortdask.store.groups import DIGEST_LENGTH
from mortdask.store.manifest import Entry
from mortdask.store.packing import under_change
from mortdask.store.store import Store


@dataclass(frozen=True)
class Simulation:
    """The projections of one forecast, with its scenario applied.

    `central` is the fit's. The draws follow those in `mixture`: a bootstrap's refits, or else
    `central` alone. `digest` is that of their records, and `unconverged` counts refits.
    """

    central: Projection
    mixture: list[Projection]
    digest: str
    unconverged: int


def _extent(projection: Projection) -> tuple[int, ...]:
    """Return what all the projections of a forecast must have in common."""
    years = projection.years
    ages = projection.ages
    return years[0], years[-1], ages[0], ages[-1], projection.lead, len(projection.law.parameters)


def load_simulation(store: Store, entry: Entry, batches: int) -> Simulation:
    """Return the simulation of a forecast with so many batches of refits.

    Raise `DamageError` if one of its records is missing, damaged or at odds with the others.
    """
    name = f"the projection of {entry}"
    fit = store.records.projection(entry)
    change_record = store.records.change(entry)
    bootstrap = store.records.refits(entry, batches)

    change = change_record.value if change_record else None
    central = under_change(fit.projection, change, name)
    refits = [under_change(refit, change, name) for refit in bootstrap.projections]
    refits_agree = all(_extent(refit) == _extent(central) for refit in refits)
    if not refits_agree or central.years[-1] != entry.until:
        raise DamageError(name, "its years, ages or parameters disagree")

    hashed = fit.hashed.copy()
    if change_record:
        hashed.update(change_record.content.data)
    for record in bootstrap.records:
        hashed.update(record.content.data)
    digest = hashed.hexdigest()[:DIGEST_LENGTH]
    return Simulation(central, refits or [central], digest, bootstrap.unconverged)


def describe(
    entry: Entry, simulation: Simulation, kept_ages: Array, random_key: Sequence[int], batches: int
) -> Description:
    """Return the description of the forecast that is made from this simulation."""
    central = simulation.central
    return Description(
        draws=entry.draws,
        jump_off_year=central.jump_off,
        until=int(central.years[-1]),
        first_age=int(central.ages[0]),
        last_age=int(central.ages[-1]),
        kept_ages=kept_ages.tolist(),
        measures=list(entry.measures),
        parameter_count=len(central.law.parameters),
        random_key=list(random_key),
        refit_batches=batches,
        digest=simulation.digest,
    )
