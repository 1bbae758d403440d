"""A data-quality report: everything wrong or doubtful in a grid's files, by substation."""

import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from ...data_schemas.errors import Finding, InputError, printable
from ...data_schemas.formats import read_source
from ...data_schemas.formats.table_writer import check_destination, write_table
from ...data_schemas.grid import Grid
from ...data_schemas.source import Source
from ...data_schemas.validation import FindingKind, Report, Validated, validate
from ...kernels import hashing
from ..execution.progress import progress_bar
from ..results.summary_text import aligned
from .conversion import is_grid_store, stored_source
from .survey import Survey

if TYPE_CHECKING:
    import pandas as pd

Place = str | os.PathLike[str]
LISTED_OF_A_KIND = 100_000
SHOWN_OF_A_KIND = 5
SHOWN_SUBSTATIONS = 20
_FIELDS = ("severity", "code", "substation_id", "table", "id", "file", "row", "column", "value")
_FINDINGS = pa.schema(
    (name, pa.int64() if name == "row" else pa.string()) for name in (*_FIELDS, "problem", "remedy")
)
_HEADINGS = {
    "substation_id": "Substation",
    "buses": "Buses",
    "customers": "Customers",
    "errors": "Errors",
    "warnings": "Warnings",
    "islands": "Islands",
    "deenergised_customers": "Their customers",
    "loops": "Loops",
}


class DataQuality:
    """What `check` found. `errors` and `warnings` are counts; a grid without errors imports."""

    def __init__(self, validated: Validated) -> None:
        self._grid, self._report = validated.grid, validated.report
        self._survey = Survey(self._grid) if len(self._grid["buses"]) else None
        # With a table left out, every bus behind it would pass for an island.
        if self._survey is not None and validated.has_all_tables:
            _report_islands(self._survey, self._report)
            _report_loops(self._survey, self._report)
        self._kinds = validated.kinds
        self.errors: int = validated.count("error")
        self.warnings: int = validated.count("warning")

    def findings(self) -> "pd.DataFrame":
        """Return a row for each finding, up to 100,000 of a kind, errors first."""
        return pa.concat_tables(self._finding_tables()).to_pandas()

    def substations(self) -> "pd.DataFrame":
        """Return the counts for each substation, worst first. What belongs to none has no id."""
        import pandas as pd

        return pd.DataFrame.from_records(self._substation_rows, columns=list(_HEADINGS))

    def summary(self) -> dict[str, Any]:
        """Return what `feederflow check --json` prints."""
        totals = {
            name: sum(row[name] for row in self._substation_rows) for name in [*_HEADINGS][1:]
        }
        kinds = [
            {name: getattr(kind, name) for name in ("severity", "code", "table", "column", "count")}
            | {"first": [str(finding) for finding in kind.listed[:SHOWN_OF_A_KIND]]}
            for kind in self._kinds
        ]
        return {
            "synthetic": self._grid.synthetic,
            **totals,
            "findings": kinds,
            "substations": self._substation_rows,
        }

    def __repr__(self) -> str:
        summary = self.summary()
        lines = [
            f"{'Synthetic grid' if self._grid.synthetic else 'Grid'} {self._report.source.name}: "
            f"{summary['buses']:,} buses, {summary['customers']:,} customers"
        ] * (self._survey is not None)
        for severity in ("error", "warning"):
            if kinds := [kind for kind in self._kinds if kind.severity == severity]:
                lines += ["", f"{severity.title()}s", *(x for k in kinds for x in _kind_lines(k))]
        rows = [row for row in self._substation_rows if row["errors"] or row["warnings"]]
        if any(row["substation_id"] for row in rows):
            cells = [
                [printable(row["substation_id"] or "(none)")]
                + [f"{row[name]:,}" for name in [*_HEADINGS][1:]]
                for row in rows[:SHOWN_SUBSTATIONS]
            ]
            lines += ["", "By substation", aligned([list(_HEADINGS.values()), *cells])]
            if (more := len(rows) - SHOWN_SUBSTATIONS) > 0:
                lines.append(f"  ... and {more:,} more, which --json lists.")
        lines += ["", f"{_counted(self.errors, 'error')}, {_counted(self.warnings, 'warning')}."]
        return printable("\n".join(lines).strip())

    def _substations_of(self, table: str | None, rows: np.ndarray) -> np.ndarray:
        if self._survey is None or table not in self._grid.tables:
            return np.full(len(rows), -1)
        return self._survey.substation_of(str(table), rows)

    @cached_property
    def _names(self) -> list[str | None]:
        """The substations, and last None for what belongs to none, whose index is -1."""
        return [*(self._survey.substations if self._survey else ()), None]

    @cached_property
    def _substation_rows(self) -> list[dict[str, Any]]:
        counts = {name: np.zeros(len(self._names), np.int64) for name in [*_HEADINGS][1:]}

        def add(name: str, substations: np.ndarray) -> None:
            places = np.where(substations < 0, len(self._names) - 1, substations)
            counts[name] += np.bincount(places, minlength=len(self._names))

        for kind in self._kinds:
            substations = self._substations_of(kind.table, kind.rows())
            add(f"{kind.severity}s", substations)
            counts[f"{kind.severity}s"][-1] += kind.count - len(substations)
            if kind.code in ("island", "loop"):
                add(f"{kind.code}s", substations)
        if survey := self._survey:
            bus = self._grid["loads"]["bus_id"]
            add("buses", survey.substation[:-1])
            add("customers", survey.substation[bus])
            if counts["islands"].any():
                dead = bus[(bus >= 0) & ~survey.energised[bus]]
                add("deenergised_customers", survey.substation[dead])
        rows = [
            {"substation_id": name or None} | {key: int(counts[key][place]) for key in counts}
            for place, name in enumerate(self._names)
            if name or any(count[place] for count in counts.values())
        ]
        return sorted(
            rows, key=lambda r: (-r["errors"], -r["deenergised_customers"], -r["warnings"])
        )

    def _finding_tables(self) -> Iterator[pa.Table]:
        yield _FINDINGS.empty_table()
        for kind in self._kinds:
            rows = np.unique([f.index for f in kind.listed if f.index is not None]).astype(int)
            substations = (self._names[i] for i in self._substations_of(kind.table, rows))
            places = zip(self._report.ids(kind.table, rows), substations, strict=True)
            by_row = dict(zip(rows.tolist(), places, strict=True))
            records = [
                vars(finding)
                | dict(zip(("id", "substation_id"), by_row.get(finding.index, ()), strict=False))
                | {"value": None if finding.value is None else str(finding.value)}
                for finding in kind.listed
            ]
            yield pa.Table.from_pylist(records, _FINDINGS)


def check(
    source: Any, *, mapping: Place | None = None, out: Place | None = None, progress: bool = False
) -> DataQuality:
    """Report on anything that `import_grid` takes. Bad data raises nothing: see `errors`.

    `out` names a .csv, .parquet or .xlsx file for the table of findings.
    """
    if out is not None:
        check_destination(Path(out), inputs=[source])
    with progress_bar("Checking", None, progress):
        quality = DataQuality(_validated(source, mapping))
    if out is not None:
        write_table(quality._finding_tables(), Path(out), "findings")
    return quality


def _validated(source: Any, mapping: Place | None) -> Validated:
    try:
        read = stored_source(source) if is_grid_store(source) else read_source(source, mapping)
        return validate(read, LISTED_OF_A_KIND, hashing)
    except InputError as error:
        if isinstance(source, str | os.PathLike) and not Path(source).exists():
            raise
        report = Report(Source("", {}))
        report.add(error.findings or [Finding(str(error).rstrip("."))])
        return Validated(Grid({}), report)


def _report_islands(survey: Survey, report: Report) -> None:
    if survey.energised.all():
        return
    group, bus = survey.group, survey.grid["loads"]["bus_id"]
    buses = np.bincount(group[~survey.energised], minlength=survey.bus_count)
    customers = np.bincount(group[bus[bus >= 0]], minlength=survey.bus_count)

    def problem(first: int) -> str:
        size = _counted(buses[first], "bus", "buses"), _counted(customers[first], "customer")
        return f"is on an island of {size[0]} and {size[1]}, with no path to a source"

    remedy = "Look for an open switch or a missing line"
    report.warning("buses", (buses > 0) & (customers > 0), "island", "bus_id", problem, remedy)
    report.warning("buses", (buses > 0) & (customers == 0), "island", "bus_id", problem, remedy)


def _report_loops(survey: Survey, report: Report) -> None:
    problem = "closes a loop, or a path between two sources"
    remedy = "It is solved as it stands; open it if the grid runs radially"
    for edges, closes in survey.loops():
        key = survey.grid[edges.table].schema.key
        report.warning(edges.table, closes, "loop", key, problem, remedy)


def _kind_lines(kind: FindingKind) -> Iterator[str]:
    # The notes of a mapping file and a reader's remarks each say something else.
    shown = kind.listed[: SHOWN_OF_A_KIND * (1 if kind.listed[0].index is not None else 4)]
    yield from (f"  {finding}" for finding in shown)
    if more := kind.count - len(shown):
        cut = f" the first {len(kind.listed):,}" * (kind.count > len(kind.listed))
        yield f"  ... and {more:,} more of this kind. --out lists{cut or ' all'}."


def _counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"
