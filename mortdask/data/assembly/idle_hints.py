"""Hints that found nothing to act on. Those that asked for other numbers are refused."""

from collections.abc import Sequence

from mortdask.data.hints import Hints, suggestion
from mortdask.data.layout.blocks import Block
from mortdask.errors import InputError


def _check_quantity(blocks: Sequence[Block], quantity: str) -> None:
    quantities = {block.quantity for block in blocks}
    if quantity in quantities or (quantity == "mx" and {"deaths", "exposure"} <= quantities):
        return
    raise InputError(
        f"{blocks[0].source}: it says that it holds {' and '.join(sorted(quantities))}, not "
        f"{quantity}. `quantity` is for values that have no name; if a heading is wrong, name its "
        f"column, as with {suggestion('columns', 'HEADING', quantity)}"
    )


def _check_exposure_basis(blocks: Sequence[Block], basis: str) -> list[str]:
    quantities = {block.quantity for block in blocks}
    if "exposure" in quantities:
        return []
    if basis == "initial" and quantities == {"mx"}:
        raise InputError(
            f"{blocks[0].source} has no exposures for `exposure_basis`. Rates of an initial "
            f"exposure are qx; name their column, as with {suggestion('columns', 'HEADING', 'qx')}"
        )
    return ["`exposure_basis` changes nothing, as there are no exposures"]


def check_hint(blocks: Sequence[Block], hints: Hints, key: str) -> list[str]:
    """Refuse the hint if these tables cannot heed it. Return notes if it is merely not needed."""
    source = blocks[0].source
    quantities = {block.quantity for block in blocks}
    heeded = set[str]().union(*(block.heeded for block in blocks))
    if key == "quantity":
        _check_quantity(blocks, str(hints.quantity))
    if key == "scale" and hints.scale != 1 and "scale" not in heeded:
        raise InputError(
            f"{source}: `scale` is for mx or qx, and it holds {' and '.join(sorted(quantities))}. "
            "Leave it out; counts in thousands are read where their heading says so"
        )
    if key == "sheets" and "sheets" not in heeded:
        raise InputError(f"{source} has no sheets; leave out `sheets`, or choose rows with `where`")
    if key == "exposure_basis":
        return _check_exposure_basis(blocks, str(hints.exposure_basis))
    if key == "labels":
        absent = [word for word in hints.labels if f"labels.{word}" not in heeded]
        return [f"`labels` explains '{word}', which no label or heading says" for word in absent]
    return []
