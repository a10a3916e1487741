"""The table of a series paper: each method's values and errors, times down and orders across."""

from fractb.studies.table.driver import tabulate as tabulate
