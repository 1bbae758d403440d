"""What the report, the plots and a notebook's display say of some results."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ...data_schemas.stores.results_store import ResultsStore
from ..execution.progress import progress_bar
from ..execution.tasks import map_tasks, thread_count
from ..results.scenario_text import scenario_text, series_lines
from ..results.scope import Scope
from ..results.states import recorded_scenario
from ..results.summaries import summarise
from .blocks import Block, Cell, Table
from .notices import notices
from .part_pages import Gathered, Page, Task, ranking, read_part
from .sections import all_sections
from .views import Allowance, Overview
from .wording import PROBLEMS, Wording, counted

if TYPE_CHECKING:
    from distributed import Client

_COMPARED = ("failed_customers", *PROBLEMS, "min_voltage_pu", "max_loading_percent", "losses_kw")


class Contents:
    """The figures to show of a store, or of one substation or scenario, which goes by number."""

    def __init__(self, store: ResultsStore, substation: str | None, scenario: str | None) -> None:
        self.store, self.only = store, substation
        self.summary = summarise(store, Scope(substation), scenario)
        self.settings = store.attributes["settings"]
        self.wording = Wording(self.settings, store.schema)
        names = store.scenarios if scenario is None else [scenario]
        self.scenarios = {store.scenario_number(name): name for name in names}
        each = self.summary.get("scenarios", {})
        self.figures = {n: each.get(name, self.summary) for n, name in self.scenarios.items()}
        if len(names) == 1:
            self.summary.pop("scenarios", None)

    @cached_property
    def rankings(self) -> dict[int, list[dict[str, Any]]]:
        return {n: ranking(self.store, name, self.only) for n, name in self.scenarios.items()}

    def description(self) -> list[str]:
        summary, lines = self.summary, []
        if "buses" in summary:
            sizes = [counted(summary["buses"], "bus", "buses")]
            sizes += [counted(summary[f"{what}s"], what) for what in ("customer", "substation")]
            which = "" if self.only is None else f"Substation {self.only} only: "
            phases = ", three phases and the neutral" * bool(self.settings.get("phases"))
            method = f"Method {summary['method']}{phases}, solver {summary['solver']}."
            lines.append(f"{which}{', '.join(sizes)}. {method}")
        if series := series_lines(self.settings):
            lines.append(f"{series[0]}. {series[1]}")
        return lines

    def scenario_title(self, scenario: int) -> str:
        if text := scenario_text(self.settings, self.scenarios[scenario]).strip():
            scales = [self.settings.get(f"{what}_scale") for what in ("load", "generation")]
            if "scenarios" not in self.settings and None not in scales:
                return "Load at {:g}% and generation at {:g}%".format(*(100 * k for k in scales))
        return text

    def opening(self) -> Iterator[Block]:
        """Yield what comes before any one scenario."""
        rows = (row for rows in self.rankings.values() for row in rows)
        missing = {row["substation_id"] for row in rows if row["status"] == "unfinished"}
        yield from notices(self.summary, sorted(missing))
        if len(self.scenarios) > 1:
            wording = self.wording
            own = [figure.name for figure in wording.own.figures if figure.in_compare]
            names = [name for name in (*_COMPARED, *own) if name in self.summary]
            names = [name for name in names if name != "failed_customers" or self.summary[name]]
            cells = [
                [Cell(self.scenarios[n]), *(wording.cell(name, known.get(name)) for name in names)]
                for n, known in self.figures.items()
            ]
            yield Table("Scenarios", ["Scenario", *map(wording.label, names)], cells)

    def view(self, scenario: int, allowance: Allowance, links: Mapping[str, str]) -> Overview:
        figures = self.figures[scenario]
        return Overview(
            figures, self.rankings[scenario], self.settings, self.wording, allowance, links
        )

    def read(
        self,
        allowance: Allowance,
        pages: Sequence[Page] = (),
        client: "Client | None" = None,
        progress: bool = False,
    ) -> Gathered:
        store, wanted, tasks = self.store, set(pages), []
        # A run that is still going may have more parts by now than the figures count.
        solved = {
            number: {row["substation_id"] for row in rows if "buses" in row}
            for number, rows in self.rankings.items()
        }
        changed = frozenset(
            n for n, name in self.scenarios.items() if recorded_scenario(store, name).changes
        )
        for info in store.grid.parts if self.only is None else [store.grid.part_of(self.only)]:
            if numbers := [n for n in solved if not solved[n].isdisjoint(info.substations)]:
                own = frozenset({(n, name) for n in numbers for name in info.substations} & wanted)
                style = self.settings, self.wording, allowance
                names = {n: self.scenarios[n] for n in numbers}
                tasks.append(Task(store.folder, info, names, changed, *style, own, self.only))
        found = Gathered()
        with progress_bar("Writing the report", len(tasks), progress) as advance:
            for of_part in map_tasks(read_part, tasks, client, min(thread_count(), 2)):
                found.pages |= of_part.pages
                found.networks |= of_part.networks
                found.add(of_part.pieces)
                advance(1)
        return found


def overview_blocks(view: Overview, scenario: int, found: Gathered) -> Iterator[Block]:
    for name, section in all_sections().items():
        yield from section.overview(view, found.pieces.get((scenario, name)))
