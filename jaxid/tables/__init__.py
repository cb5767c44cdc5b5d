"""Files of rows in, as people save them, and typed columns out."""

from jaxid.tables.reading import read_tables
from jaxid.tables.rows import Row, Stored, Table

__all__ = ["Row", "Stored", "Table", "read_tables"]
