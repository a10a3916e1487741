"""One thing that a fit warns of."""

from typing import NamedTuple

from fractb.errors import AccuracyWarning


class Doubt(NamedTuple):
    """An AccuracyWarning is about the numbers; a plain UserWarning questions the user's choices.

    With no category, it is only a remark in the summary.
    """

    text: str
    category: type[Warning] | None = AccuracyWarning
