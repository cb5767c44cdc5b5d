"""Reading CSV, TSV and xlsx files, as people save them, into rows of text."""

from jaxid.tables.reading import read_rows, read_table, read_tables
from jaxid.tables.rows import Row, Stored, Table

__all__ = ["Row", "Stored", "Table", "read_rows", "read_table", "read_tables"]
