"""The report: one HTML file that needs nothing else, and that stays small."""

import os
import warnings
from itertools import accumulate, zip_longest
from pathlib import Path
from typing import TYPE_CHECKING

from markupsafe import Markup

from ...data_schemas.errors import InputError
from ...data_schemas.formats.table_writer import written_aside
from ...data_schemas.version import VERSION
from ..reporting.blocks import html, page_file, render
from ..reporting.charts import THEME
from ..reporting.compression import packed, plotly_script, script_hash
from ..reporting.contents import Contents, overview_blocks
from ..reporting.part_views import Findings, Page
from ..reporting.views import NO_SUBSTATION, Allowance
from .results import Results, open_results

if TYPE_CHECKING:
    from distributed import Client

MOST_BYTES = 9_800_000
MOST_PAGES = 2000
# What all scenarios share. The tables of a page take as much room as 450 points.
ALL_POINTS, ALL_AREAS, ALL_RANKED = 800_000, 40_000, 12_000
TABLES_AS_POINTS, FEWEST_POINTS = 450, 120


def report(
    results: str | os.PathLike[str] | Results,
    out: str | os.PathLike[str],
    *,
    substation: str | None = None,
    scenario: str | None = None,
    client: "Client | None" = None,
    progress: bool = False,
) -> Path:
    """Write the results as one HTML file under 10 MB, which opens offline. Return its path."""
    path = Path(out).expanduser()
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report is a web page. End its name in .html.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    contents = Contents(open_results(results)._store, substation, scenario)
    pages = _worst_pages(contents)
    allowance = _allowance(len(pages), len(contents.scenarios))
    with written_aside(path) as aside:
        findings = contents.read(allowance, pages, client, progress)
        aside.write_bytes(_fitted(contents, allowance, findings, pages))
    return path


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


def _fitted(
    contents: Contents, allowance: Allowance, findings: Findings, pages: list[Page]
) -> bytes:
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
        text = render("report.html", **fixed, **_pages(contents, allowance, findings, pages))
        if (excess := len(data := text.encode()) - MOST_BYTES) <= 0:
            return data
        if not pages:
            advice = "Choose one scenario for a smaller one."
            warnings.warn(f"The report takes {len(data) / 1e6:.1f} MB. {advice}", stacklevel=3)
            return data
        freed = accumulate(len(findings.pages[page]) for page in reversed(pages))
        pages = pages[: -1 - sum(size < excess for size in freed)]


def _pages(
    contents: Contents, allowance: Allowance, findings: Findings, pages: list[Page]
) -> dict[str, object]:
    """Pages go by number, so that no id of the user's ends up in an address."""
    numbers = {name: n for n, name in enumerate(sorted({name for _, name in pages}))}
    scenarios = []
    for number, name in contents.scenarios.items():
        links = {name: numbers[name] for scenario, name in pages if scenario == number}
        view = contents.view(number, allowance, links)
        body = html(overview_blocks(view, number, findings))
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
        "pages": [(n, numbers[name], Markup(findings.pages[n, name])) for n, name in pages],
    }
