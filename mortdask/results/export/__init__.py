"""Write a table as CSV, JSON, Parquet, Excel, NetCDF or XTbML."""

from mortdask.results.export.files import export, write_whole
from mortdask.results.export.formats import json_text, write_csv

__all__ = ["export", "json_text", "write_csv", "write_whole"]
