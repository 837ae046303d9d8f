"""Actuaries' tables by age: base tables of q, and scales of its yearly improvement."""

from mortdask.data.by_age.base_tables import BaseTable, read_base_tables
from mortdask.data.by_age.scales import Scale, read_scales
from mortdask.data.by_age.sources import Sources

__all__ = ["BaseTable", "Scale", "Sources", "read_base_tables", "read_scales"]
