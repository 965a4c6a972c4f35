"""What the messages of the checks call things. The commands pass the names of a table's columns."""

from collections.abc import Callable
from typing import NamedTuple


class Names(NamedTuple):
    """What the messages call an entry of the decision, a feature, an entry of θ and a row, given its number."""

    entry: Callable[[int], str]
    feature: Callable[[int], str]
    weight: Callable[[int], str]
    row: Callable[[int], str] = "row {}".format
