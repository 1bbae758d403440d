"""What every section of the report is."""

from collections.abc import Iterable
from typing import Any

from .blocks import Block
from .views import Overview, Substation


class Section:
    """Yields blocks for the results that it knows, and nothing for others.

    An overview that needs more than the summary has `gather` take a little from each substation,
    possibly on a worker. `combine` joins two such pieces, in any order, into one of bounded size.
    """

    #: Sections appear from low to high.
    order: int

    def gather(self, substation: Substation) -> Any:
        return None

    def combine(self, one: Any, other: Any) -> Any:
        raise NotImplementedError

    def overview(self, view: Overview, gathered: Any) -> Iterable[Block]:
        return ()

    def detail(self, substation: Substation) -> Iterable[Block]:
        return ()
