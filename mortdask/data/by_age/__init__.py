"""Actuaries' tables by age: base tables of q, and scales of its yearly improvement.

Both are read in the same steps. `sources` turns files into `Column`s, through `sheets` or the SOA's
`library`, and `sexes` tells whose each is. For a base table, `choosing` picks one column,
`understanding` decides what it holds, and `probabilities` turns that into q. For a scale, `falls`
turns the columns of all years into yearly falls.
"""

from mortdask.data.by_age.base_tables import BaseTable, read_base_tables
from mortdask.data.by_age.scales import Scale, read_scales
from mortdask.data.by_age.sources import Sources

__all__ = ["BaseTable", "Scale", "Sources", "read_base_tables", "read_scales"]
