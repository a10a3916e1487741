"""One thing that a fit warns of."""

from typing import NamedTuple

from fractb.errors import AccuracyWarning


class Doubt(NamedTuple):
    """An AccuracyWarning is about the numbers; a plain UserWarning questions the user's choices."""

    text: str
    category: type[Warning] = AccuracyWarning
