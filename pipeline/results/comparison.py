"""All that differs between two stores' problems, scenario by scenario."""

import json
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from ...data_schemas.arrow import pc
from ...data_schemas.errors import InputError
from ...data_schemas.stores.results_store import ResultsStore
from .differences import CHANGES, SCHEMA, Matcher, Side
from .scope import Scope

#: An old and a new scenario. None stands where a store has no scenario of the other's name.
Pair = tuple[str | None, str | None]


class StoreComparison:
    """The problems that differ, as a table for each of `CHANGES`, and their `counts`."""

    def __init__(
        self,
        old: ResultsStore,
        new: ResultsStore,
        pairs: list[Pair],
        scope: Scope,
        margin: float,
    ) -> None:
        self.old, self.new, self.pairs, self.scope = old, new, pairs, scope
        self.schema = new.schema if old.schema is new.schema else old.schema | new.schema
        found: dict[str, list[pa.Table]] = {change: [SCHEMA.empty_table()] for change in CHANGES}
        remaining = 0
        for before, after in pairs:
            sides = Side(old, before), Side(new, after)
            matcher = Matcher(*sides, self.schema, str(after or before), margin, scope)
            for table in matcher.differences():
                found[table["change"][0].as_py()].append(table)
            remaining += matcher.remaining
        self.tables = {change: pa.concat_tables(tables) for change, tables in found.items()}
        self.counts = {change: len(table) for change, table in self.tables.items()}
        self.counts["remaining"] = remaining

    @property
    def complete(self) -> bool:
        return self.old.complete and self.new.complete

    def notes(self) -> list[str]:
        """Return what makes the two results less than comparable."""
        notes = [
            f"UNFINISHED: {store.folder} lacks some substations."
            for store in (self.old, self.new)
            if not store.complete
        ]
        notes += [
            f"Only the {'old' if after is None else 'new'} results have scenario {before or after}."
            for before, after in self.pairs
            if None in (before, after)
        ]
        old, new = (store.attributes["settings"] for store in (self.old, self.new))
        for name in ("limits", "method", "study", "phases"):
            usual = {"study": "snapshot", "phases": False}.get(name)
            if (before := old.get(name, usual)) != (after := new.get(name, usual)):
                how = "" if name == "limits" else f": {before}, then {after}"
                notes.append(f"The two runs differ in their {name}{how}.")
        return notes

    def json(self) -> Iterator[str]:
        """Yield the text in pieces, so that millions of rows are never Python objects at once."""
        head: dict[str, Any] = {
            "complete": self.complete,
            "synthetic": self.old.grid.synthetic or self.new.grid.synthetic,
            "counts": self.counts,
            "notes": self.notes(),
        }
        yield json.dumps(head, indent=2).removesuffix("\n}")
        for change, table in self.tables.items():
            yield f',\n  "{change}": ['
            separator = "\n    "
            for batch in table.drop_columns("change").to_batches(10_000):
                if len(batch):
                    yield separator + ",\n    ".join(map(json.dumps, batch.to_pylist()))
                    separator = ",\n    "
            yield "\n  ]" if len(table) else "]"
        yield "\n}\n"

    def worst(self, change: str, count: int) -> Iterator[tuple[int, list[dict[str, Any]]]]:
        """Yield for each kind of problem its number, and the rows with the highest values."""
        table = self.tables[change]
        by = "new_value" if change in ("new", "worsened") else "old_value"
        for problem in pc.unique(table["problem"]):
            rows = table.filter(pc.equal(table["problem"], problem))
            first = pc.array_sort_indices(rows[by].combine_chunks(), order="descending")[:count]
            yield len(rows), rows.take(first).to_pylist()


def scenario_pairs(
    old: ResultsStore, new: ResultsStore, before: str | None, after: str | None
) -> list[Pair]:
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

    def chosen(store: ResultsStore, name: str | None, other: str | None) -> str:
        if name is None and len(store.scenarios) == 1:
            return store.scenarios[0]
        return store.scenarios[store.scenario_number(str(name or other))]

    return [(chosen(old, before, after), chosen(new, after, before))]
