"""The report: one HTML file that needs nothing else, and that stays small."""

import warnings
from itertools import accumulate, zip_longest
from typing import TYPE_CHECKING

from markupsafe import Markup

from ...data_schemas.version import VERSION
from .blocks import html, page_file, render
from .charts import THEME
from .compression import packed, plotly_script, script_hash
from .contents import Contents, overview_blocks
from .part_pages import Gathered, Page
from .views import NO_SUBSTATION, Allowance

if TYPE_CHECKING:
    from distributed import Client

MOST_BYTES = 9_800_000
MOST_PAGES = 2000
# What all scenarios share. The tables of a page take as much room as 450 points.
ALL_POINTS, ALL_AREAS, ALL_RANKED = 800_000, 40_000, 12_000
TABLES_AS_POINTS, FEWEST_POINTS = 450, 120


def document(contents: Contents, client: "Client | None", progress: bool) -> bytes:
    pages = _worst_pages(contents)
    allowance = _allowance(len(pages), len(contents.scenarios))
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


def _fitted(contents: Contents, allowance: Allowance, found: Gathered, pages: list[Page]) -> bytes:
    """Return the file, with as many of the pages as fit."""
    plotly, plotly_hash = plotly_script()
    script = page_file("report.js")
    fixed = {
        "plotly": Markup(plotly),
        "script": Markup(script),
        "scripts_allowed": Markup(f"{script_hash(script)} {plotly_hash}"),
        "style": Markup(page_file("blocks.css") + page_file("report.css")),
        "theme": THEME,
        "name": contents.store.folder.path.rpartition("/")[2],
        "synthetic": contents.summary["synthetic"],
        "description": contents.description(),
        "opening": html(contents.opening()),
        "fingerprint": contents.store.attributes["grid_fingerprint"],
        "version": VERSION,
    }
    while True:
        text = render("report.html", **fixed, **_pages(contents, allowance, found, pages))
        if (excess := len(data := text.encode()) - MOST_BYTES) <= 0:
            return data
        if not pages:
            advice = "Choose one scenario for a smaller one."
            warnings.warn(f"The report takes {len(data) / 1e6:.1f} MB. {advice}", stacklevel=4)
            return data
        freed = accumulate(len(found.pages[page]) for page in reversed(pages))
        pages = pages[: -1 - sum(size < excess for size in freed)]


def _pages(
    contents: Contents, allowance: Allowance, found: Gathered, pages: list[Page]
) -> dict[str, object]:
    """Pages go by number, so that no id of the user's ends up in an address."""
    numbers = {name: n for n, name in enumerate(sorted({name for _, name in pages}))}
    scenarios = []
    for number, name in contents.scenarios.items():
        links = {name: numbers[name] for scenario, name in pages if scenario == number}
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
        "pages": [(n, numbers[name], Markup(found.pages[n, name])) for n, name in pages],
    }
