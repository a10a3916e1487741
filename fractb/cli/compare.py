"""The command `fractb compare`."""

from typer import Exit

import fractb
from fractb.cli import flags as f
from fractb.cli.flags import numbers
from fractb.cli.running import ModelFlags, Output


@f.grouped
def compare(
    given: ModelFlags,
    output: Output,
    terms: f.Terms = None,
    digits: f.Digits = None,
    steps: f.Steps = None,
) -> None:
    """Check the series and the steppers against each other."""
    model = given.load()
    result = fractb.compare(model, **numbers(terms=terms, digits=digits, steps=steps))
    output.deliver(result)
    raise Exit(0 if result.passed else 1)
