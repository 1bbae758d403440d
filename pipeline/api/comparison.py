"""The comparison of two results, as a user holds it."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from ...data_schemas.arrow import pc
from ...data_schemas.errors import InputError
from ..flow.settings import require_choice, require_number
from ..results.differences import CHANGES, SCHEMA, Matcher, Side
from .results import Place, Results, open_results

if TYPE_CHECKING:
    import pandas as pd

Pair = tuple[str | None, str | None]


class Comparison:
    """The problems that differ between the results `old` and `new`. `counts` has their numbers.

    A problem is "new", "worsened" or "resolved"; "unchecked" if the new results cannot tell; or
    "removed" with its asset. `counts["remaining"]` are in both, and no worse.
    """

    def __init__(
        self, old: Results, new: Results, pairs: list[Pair], substation: str | None, margin: float
    ) -> None:
        self.old, self.new = old, new
        self._pairs, self._substation = pairs, substation
        found: dict[str, list[pa.Table]] = {change: [SCHEMA.empty_table()] for change in CHANGES}
        remaining = 0
        for before, after in pairs:
            sides = Side(old._store, before), Side(new._store, after)
            matcher = Matcher(*sides, str(after or before), margin, substation)
            for table in matcher.differences():
                found[table["change"][0].as_py()].append(table)
            remaining += matcher.remaining
        self._tables = {change: pa.concat_tables(tables) for change, tables in found.items()}
        self.counts = {c: len(table) for c, table in self._tables.items()} | {
            "remaining": remaining
        }

    @property
    def complete(self) -> bool:
        """Whether both runs had finished."""
        return self.old._store.complete and self.new._store.complete

    def problems(self, change: str | None = None) -> "pd.DataFrame":
        """Return a row for each problem that differs, or for those with one kind of change."""
        if change is not None:
            require_choice("The change", change, CHANGES)
        tables = self._tables.values() if change is None else [self._tables[change]]
        return pa.concat_tables(tables).to_pandas()

    def __repr__(self) -> str:
        from .comparison_text import comparison_text

        return comparison_text(self)

    def _notes(self) -> list[str]:
        """Return what makes the two results less than comparable."""
        notes = [
            f"UNFINISHED: {results.path} lacks some substations."
            for results in (self.old, self.new)
            if not results._store.complete
        ]
        notes += [
            f"Only the {'old' if after is None else 'new'} results have scenario {before or after}."
            for before, after in self._pairs
            if None in (before, after)
        ]
        old, new = (results._store.attributes["settings"] for results in (self.old, self.new))
        for name in ("limits", "method", "study", "phases"):
            usual = {"study": "snapshot", "phases": False}.get(name)
            if (before := old.get(name, usual)) != (after := new.get(name, usual)):
                how = "" if name == "limits" else f": {before}, then {after}"
                notes.append(f"The two runs differ in their {name}{how}.")
        return notes

    def _json(self) -> Iterator[str]:
        """Yield the text in pieces, so that millions of rows are never Python objects at once."""
        head: dict[str, Any] = {
            "complete": self.complete,
            "synthetic": self.old._store.grid.synthetic or self.new._store.grid.synthetic,
            "counts": self.counts,
            "notes": self._notes(),
        }
        yield json.dumps(head, indent=2).removesuffix("\n}")
        for change, table in self._tables.items():
            yield f',\n  "{change}": ['
            separator = "\n    "
            for batch in table.drop_columns("change").to_batches(10_000):
                if len(batch):
                    yield separator + ",\n    ".join(map(json.dumps, batch.to_pylist()))
                    separator = ",\n    "
            yield "\n  ]" if len(table) else "]"
        yield "\n}\n"

    def _worst(self, change: str, count: int) -> Iterator[tuple[int, list[dict[str, Any]]]]:
        """Yield for each kind of problem its number, and the rows with the highest values."""
        table = self._tables[change]
        by = "new_value" if change in ("new", "worsened") else "old_value"
        for problem in pc.unique(table["problem"]):
            rows = table.filter(pc.equal(table["problem"], problem))
            first = pc.array_sort_indices(rows[by].combine_chunks(), order="descending")[:count]
            yield len(rows), rows.take(first).to_pylist()


def compare(
    old: Place | Results,
    new: Place | Results,
    *,
    substation: str | None = None,
    old_scenario: str | None = None,
    new_scenario: str | None = None,
    margin: float = 0.01,
) -> Comparison:
    """Return the problems that are new, worse or resolved in `new`, matched by their assets' ids.

    Scenarios are matched by name, unless each store has just one or you name them. A problem is
    worse if it grew by more than `margin` percentage points, lasts longer or comes sooner.
    """
    require_number("The margin", margin, 0)
    before, after = open_results(old), open_results(new)
    if substation is not None and substation not in before._store.grid.substations:
        after._store.grid.part_of(substation)
    pairs = _pairs(before, after, old_scenario, new_scenario)
    return Comparison(before, after, pairs, substation, margin)


def _pairs(old: Results, new: Results, before: str | None, after: str | None) -> list[Pair]:
    if before is None and after is None and len(old.scenarios) + len(new.scenarios) > 2:
        if not set(old.scenarios) & set(new.scenarios):
            raise InputError(
                f"The old results have the scenarios {', '.join(old.scenarios)}, and the new ones "
                f"{', '.join(new.scenarios)}. Choose two, with --old-scenario and --new-scenario."
            )
        return [
            (name if name in old.scenarios else None, name if name in new.scenarios else None)
            for name in dict.fromkeys([*new.scenarios, *old.scenarios])
        ]

    def chosen(results: Results, name: str | None, other: str | None) -> str:
        if name is None and len(results.scenarios) == 1:
            return results.scenarios[0]
        return results.scenarios[results._store.scenario_number(str(name or other))]

    return [(chosen(old, before, after), chosen(new, after, before))]
