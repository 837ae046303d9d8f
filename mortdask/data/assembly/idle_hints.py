"""Check the hints that may have found nothing to act on.

One that asked for other numbers than were read is refused. One that was merely not needed gets a
note. Each check takes the blocks that its hint speaks of, and returns its notes.
"""

from collections.abc import Callable, Sequence

from mortdask.data.hints import Hints, suggestion
from mortdask.data.layout.blocks import Block
from mortdask.errors import InputError


def _quantities(blocks: Sequence[Block]) -> set[str]:
    return {block.quantity for block in blocks}


def _listed_quantities(blocks: Sequence[Block]) -> str:
    return " and ".join(sorted(_quantities(blocks)))


def _is_heeded(hint: str, blocks: Sequence[Block]) -> bool:
    return any(hint in block.heeded for block in blocks)


def _check_sheets(blocks: Sequence[Block], hints: Hints) -> list[str]:
    if _is_heeded("sheets", blocks):
        return []
    raise InputError(
        f"{blocks[0].source} has no sheets; leave out `sheets`, or choose rows with `where`"
    )


def _check_quantity(blocks: Sequence[Block], hints: Hints) -> list[str]:
    quantities = _quantities(blocks)
    if {"deaths", "exposure"} <= quantities:
        quantities.add("mx")
    if hints.quantity in quantities:
        return []
    hint = suggestion("columns", "HEADING", hints.quantity)
    raise InputError(
        f"{blocks[0].source}: it says that it holds {_listed_quantities(blocks)}, not "
        f"{hints.quantity}. `quantity` is for values that have no name; if a heading is wrong, "
        f"name its column, as with {hint}"
    )


def _check_scale(blocks: Sequence[Block], hints: Hints) -> list[str]:
    if hints.scale == 1 or _is_heeded("scale", blocks):
        return []
    raise InputError(
        f"{blocks[0].source}: `scale` is for mx or qx, and it holds {_listed_quantities(blocks)}. "
        "Leave it out; counts in thousands are read where their heading says so"
    )


def _check_exposure_basis(blocks: Sequence[Block], hints: Hints) -> list[str]:
    quantities = _quantities(blocks)
    if "exposure" in quantities:
        return []
    if hints.exposure_basis == "initial" and quantities == {"mx"}:
        raise InputError(
            f"{blocks[0].source} has no exposures for `exposure_basis`. Rates of an initial "
            f"exposure are qx; name their column, as with {suggestion('columns', 'HEADING', 'qx')}"
        )
    return ["`exposure_basis` changes nothing, as there are no exposures"]


def _check_labels(blocks: Sequence[Block], hints: Hints) -> list[str]:
    absent = [word for word in hints.labels if not _is_heeded(f"labels.{word}", blocks)]
    return [f"`labels` explains '{word}', which no label or heading says" for word in absent]


IDLE_CHECKS: dict[str, Callable[[Sequence[Block], Hints], list[str]]] = {
    "sheets": _check_sheets,
    "quantity": _check_quantity,
    "scale": _check_scale,
    "exposure_basis": _check_exposure_basis,
    "labels": _check_labels,
}
