"""Results in a notebook: the report's opening as their display, and its figures as their plots."""

from textwrap import wrap
from typing import TYPE_CHECKING

from markupsafe import Markup

from ...data_schemas.errors import InputError
from ...data_schemas.stores.results_store import ResultsStore
from ..results.scope import Scope
from ..results.states import scenario_part
from .blocks import Figure, html, page_file, render
from .charts import THEME, literal
from .contents import Contents, overview_blocks
from .network.assets import network_of
from .network.figure import NETWORK_KINDS, network_figure
from .part_pages import detail_blocks
from .sections.headline import tile_rows, tiles
from .sections.ranking import ranking_table
from .views import Allowance, PartGrid, PartResults

if TYPE_CHECKING:
    import plotly.graph_objects as go

SHOWN_SUBSTATIONS = 5


def results_html(store: ResultsStore) -> str:
    contents = Contents(store, None, None)
    blocks, description = list(contents.opening()), contents.description()
    if len(contents.scenarios) == 1:
        view = contents.view(0, Allowance(), {})
        blocks += tile_rows(tiles(view.figures, view.wording))
        blocks.append(ranking_table(view, SHOWN_SUBSTATIONS, searchable=False))
        description.append(contents.scenario_title(0))
    style = Markup(page_file("blocks.css"))
    return str(render("notebook.html", style=style, description=description, body=html(blocks)))


def plot(
    store: ResultsStore, scope: Scope, scenario: str | None, kind: str | None, find: str | None
) -> "go.Figure":
    import plotly.graph_objects as go

    if scenario is None and len(store.scenarios) > 1:
        raise InputError(f"Choose a scenario, as in scenario={store.scenarios[0]!r}.")
    substation = scope.home(store, scenario)
    if find is not None and (kind := kind or "network") not in NETWORK_KINDS:
        raise InputError(f"The plot {kind!r} cannot find an id. Leave out the kind.")
    if kind in NETWORK_KINDS and substation is None:
        raise InputError(
            "A network is that of one substation. Name it, or a feeder or transformer."
        )
    contents = Contents(store, substation, scenario)
    ((number, name),) = contents.scenarios.items()
    if substation is None:
        view = contents.view(number, Allowance(), {})
        blocks = list(overview_blocks(view, number, contents.read(view.allowance)))
    else:
        blocks = []
        for info, group in store.parts(name, substation):
            grid = PartGrid(scenario_part(store, name, info))
            part = PartResults(grid, group, name, contents.settings, contents.wording, Allowance())
            own = next(part.substations(substation))
            if kind in NETWORK_KINDS and len(own.rows("bus")):
                zone = _zone_buses(store, scope, name)
                blocks.append(network_figure(network_of(own), kind, find, zone))
            else:
                blocks += detail_blocks(own)
    figures = {block.kind: block for block in blocks if isinstance(block, Figure)}
    if not figures:
        raise InputError("There is nothing to plot, since nothing of this was solved.")
    if kind is not None and kind not in figures:
        kinds = [*figures, *(() if substation is None else NETWORK_KINDS)]
        raise InputError(
            f"There is no plot {kind!r} of {'the whole grid' if substation is None else substation}"
            f" in these results. They have {', '.join(map(repr, kinds))}."
        )
    figure = figures[kind or next(iter(figures))]
    # A plot gets pasted elsewhere, so it says itself what it shows and what it lacks.
    about = [figure.title or "Voltage problems", substation, scenario]
    gaps = [getattr(block, "label", "") for block in contents.opening()]
    lines = [" · ".join(dict.fromkeys(filter(None, gaps)))]
    lines += wrap(figure.remark, 90) if kind in NETWORK_KINDS else []
    title = {
        "text": literal(", ".join(filter(None, about))),
        "subtitle": {"text": "<br>".join(map(literal, filter(None, lines)))},
        **{"x": 0.01, "y": 1, "yanchor": "top", "pad": {"t": 24}},
    }
    height = figure.layout.get("height", 360) + 60
    extra = {
        "template": THEME,
        "title": title,
        "height": height,
        "margin": {"t": 84 + 16 * len(lines)},
    }
    return go.Figure(figure.data, figure.layout | extra)


def _zone_buses(store: ResultsStore, scope: Scope, scenario: str) -> set[str]:
    """Return the ids of the buses of a feeder or a transformer, if the scope names one."""
    return {
        bus_id
        for state in (scope.states(store, scenario) if scope.zones else ())
        for bus_id in state.ids("buses").take(scope.rows(state, "bus").nonzero()[0]).to_pylist()
    }
