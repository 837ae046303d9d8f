"""Read the number in a single cell, before the table's decimal mark is known."""

from mortdask.data.vocabulary.numbers import NumberError, is_number, number_of


def lone_number(cell: str) -> float | None:
    """Return a cell's number without its flags and footnotes, or None if it has none.

    This is for small numbers, such as an ax or a width, in which a comma is a decimal mark.
    """
    if not is_number(cell):
        return None
    decimal = "," if "," in cell else "."
    try:
        return number_of(cell, decimal)
    except NumberError:
        return None  # It only looks like a number, as "1.2.3" does.
