"""The place of a substation's network on its page."""

from collections.abc import Iterator

from ..blocks import Block, Drawing
from ..section import Section
from ..views import Substation


class NetworkSection(Section):
    """The drawing itself is stored beside the page, so that a full report can do without it."""

    order = 15

    def detail(self, substation: Substation) -> Iterator[Block]:
        yield Drawing("Network")


section = NetworkSection()
