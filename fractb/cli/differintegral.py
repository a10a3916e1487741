"""The command `fractb differintegral`."""

from typing import Annotated

from typer import Argument, Option

from fractb.cli import data_flags as d
from fractb.cli import flags as f
from fractb.cli.flags import numbers, text_flag
from fractb.cli.running import Output


@f.grouped
def differintegral(
    file: Annotated[str, Argument(metavar="FILE", help="A data file, as for fit.")],
    order: Annotated[str, text_flag("--order", "A", "The order; a negative one integrates.")],
    output: Output,
    column: Annotated[
        str | None, text_flag("--column", "NAME", "The column, if there are several.")
    ] = None,
    kind: Annotated[
        str, Option("--kind", metavar="NAME", help="caputo or riemann-liouville.")
    ] = "caputo",
    time: d.Time = None,
    where: d.Where = None,
    decimal: d.Decimal = None,
    dates: d.Dates = None,
    repeats: d.Repeats = None,
    sheet: d.Sheet = None,
    missing: d.Missing = None,
) -> None:
    """Take a fractional derivative or integral of a column of data."""
    from fractb.calculus.column import Differintegral
    from fractb.data import Reading, read

    a = numbers(order=order)["order"]
    reading = Reading(**d.reading(time, where, decimal, dates, repeats, sheet, missing))
    output.deliver(Differintegral.of(read(file, [column] if column else [], reading), a, kind))
