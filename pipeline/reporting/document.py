"""The report: one HTML file that needs nothing else, and that stays small."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from itertools import accumulate, zip_longest
from typing import TYPE_CHECKING

from markupsafe import Markup

from ...data_schemas.version import VERSION
from .addresses import page_address
from .blocks import html, page_file, render
from .charts import THEME
from .compression import packed, plotly_script, script_hash
from .contents import Contents, overview_blocks
from .network.packing import legend
from .part_pages import Gathered, Page
from .views import Allowance
from .wording import NO_SUBSTATION

if TYPE_CHECKING:
    from distributed import Client

MOST_BYTES = 9_800_000
MOST_PAGES = 2000
# What all scenarios share. The tables of a page take as much room as 450 points.
ALL_POINTS, ALL_AREAS, ALL_RANKED = 800_000, 40_000, 12_000
TABLES_AS_POINTS, FEWEST_POINTS = 450, 120
# Networks get the room that all else is expected to leave. These bytes are those of a country.
POINT_BYTES, AREA_BYTES, FEWEST_SHARED_BYTES = 5, 160, 1_000_000
_SCRIPTS = ("network.js", "network_view.js", "network_card.js", "report.js")
_STYLES = ("blocks.css", "report.css", "network.css")


def document(contents: Contents, client: "Client | None", progress: bool) -> bytes:
    pages = _worst_pages(contents)
    allowance = _allowance(len(pages), len(contents.scenarios))
    allowance = replace(allowance, network_bytes_per_bus=_network_room(contents, allowance, pages))
    return _fitted(contents, allowance, contents.read(allowance, pages, client, progress), pages)


def _worst_pages(contents: Contents) -> list[Page]:
    """Return the worst substation of each scenario, then the second worst, and so on."""
    columns = [
        [(scenario, row["substation_id"]) for row in rows if "buses" in row]
        for scenario, rows in contents.rankings.items()
    ]
    return [page for pages in zip_longest(*columns) for page in pages if page][:MOST_PAGES]


def _allowance(pages: int, scenarios: int) -> Allowance:
    full = Allowance()
    return Allowance(
        points=min(full.points, max(ALL_POINTS // max(pages, 1) - TABLES_AS_POINTS, FEWEST_POINTS)),
        assets=full.assets if pages <= MOST_PAGES // 2 else full.assets // 2,
        areas=min(full.areas, max(ALL_AREAS // scenarios, 20)),
        substations=min(full.substations, max(ALL_RANKED // scenarios, 5)),
    )


def _network_room(contents: Contents, allowance: Allowance, pages: list[Page]) -> float:
    """Return the bytes that networks may take for each of their buses."""
    rows = {(n, row["substation_id"]): row for n, own in contents.rankings.items() for row in own}
    buses = [rows[page]["buses"] for page in pages]
    points = sum(min(count, allowance.points) + TABLES_AS_POINTS for count in buses)
    areas = sum(
        min(own.get("customers") or 0, allowance.areas) for own in contents.figures.values()
    )
    taken = len(plotly_script()[0]) + POINT_BYTES * points + AREA_BYTES * areas
    return max(MOST_BYTES - taken, FEWEST_SHARED_BYTES) / max(sum(buses), 1)


def _fitted(contents: Contents, allowance: Allowance, found: Gathered, pages: list[Page]) -> bytes:
    """Return the file, with as much as fits. The best substations lose networks, and then pages."""
    plotly, plotly_hash = plotly_script()
    script = "".join(map(page_file, _SCRIPTS))
    fixed = {
        "plotly": Markup(plotly),
        "script": Markup(script),
        "scripts_allowed": Markup(f"{script_hash(script)} {plotly_hash}"),
        "style": Markup("".join(map(page_file, _STYLES))),
        "theme": THEME,
        "legend": legend(contents.wording),
        "name": contents.store.folder.path.rpartition("/")[2],
        "synthetic": contents.summary["synthetic"],
        "description": contents.description(),
        "opening": html(contents.opening()),
        "fingerprint": contents.store.attributes["grid_fingerprint"],
        "version": VERSION,
    }
    drawn = [page for page in pages if page in found.networks]
    while True:
        text = render("report.html", **fixed, **_pages(contents, allowance, found, pages, drawn))
        if (excess := len(data := text.encode()) - MOST_BYTES) <= 0:
            return data
        if not pages:
            advice = "Choose one scenario for a smaller one."
            warnings.warn(f"The report takes {len(data) / 1e6:.1f} MB. {advice}", stacklevel=4)
            return data
        if drawn:
            drawn = _fewer(drawn, found.networks, excess)
        else:
            pages = _fewer(pages, found.pages, excess)


def _fewer(pages: list[Page], texts: Mapping[Page, str], excess: int) -> list[Page]:
    """Leave out as many of the last as free `excess` bytes."""
    freed = accumulate(len(texts[page]) for page in reversed(pages))
    return pages[: -1 - sum(size < excess for size in freed)]


def _pages(
    contents: Contents, allowance: Allowance, found: Gathered, pages: list[Page], drawn: list[Page]
) -> dict[str, object]:
    """The elements that hold the pages go by number, and the script finds those by the ids."""
    numbers = {name: n for n, name in enumerate(sorted({name for _, name in pages}))}
    scenarios = []
    for number, name in contents.scenarios.items():
        links = {own: page_address(name, own) for scenario, own in pages if scenario == number}
        view = contents.view(number, allowance, links)
        body = html(overview_blocks(view, number, found))
        scenarios.append(
            {
                "number": number,
                "name": name,
                "title": contents.scenario_title(number),
                # The first stays readable without scripts.
                "body": Markup(packed(body)) if scenarios else body,
            }
        )
    return {
        "scenarios": scenarios,
        "substations": [name or NO_SUBSTATION for name in numbers],
        "ids": {"scenarios": [*contents.scenarios.values()], "substations": [*numbers]},
        "networks": [(n, numbers[name], Markup(found.networks[n, name])) for n, name in drawn],
        "pages": [(n, numbers[name], Markup(found.pages[n, name])) for n, name in pages],
    }
