"""Read a time series from a file as people save it, or from a table in memory."""

from fractb.data.options import Reading
from fractb.data.records import Records, read

__all__ = ["Reading", "Records", "read"]
