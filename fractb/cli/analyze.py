"""The command `fractb analyze`."""

from typing import Annotated

from typer import Option

from fractb.cli import flags as f
from fractb.cli.flags import text_flag
from fractb.cli.running import ModelFlags, Output


@f.grouped
def analyze(
    given: ModelFlags,
    output: Output,
    infected: f.Infected = None,
    new_infections: Annotated[
        list[str] | None,
        text_flag("--new-infections", "STATE=EXPR", "The terms that are new infections."),
    ] = None,
    disease_free: Annotated[
        list[str] | None,
        text_flag("--disease-free", "STATE=VALUE", "Where to take R0; states left out are 0."),
    ] = None,
    latex: Annotated[bool, Option("--latex", help="Print LaTeX, with the matrices.")] = False,
) -> None:
    """Find R0, its sensitivity, equilibria and stability."""
    model = given.load(infected)
    choices = {
        "new_infections": f.assignments("--new-infections", new_infections) or None,
        "disease_free": f.assignments("--disease-free", disease_free) or None,
    }
    from fractb.epidemic.analysis import analyze as analysis_of

    result = analysis_of(model, **choices)
    output.deliver(result, text=result.latex() if latex else None)
