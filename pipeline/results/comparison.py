"""All that differs between two stores' problems, scenario by scenario."""

import json
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import pyarrow as pa

from ...data_schemas.arrow import pc
from ...data_schemas.errors import InputError
from ...data_schemas.stores.results_store import ResultsStore
from .differences import CHANGES, SCHEMA, Matcher, Side
from .scope import Scope
from .states import recorded_scenario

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

    @cached_property
    def inputs(self) -> pa.Table:
        """What differs between the two grids, as their scenarios have them."""
        from .input_changes import SCHEMA, input_changes

        found = [
            input_changes((self.old, before), (self.new, after), self.scope.substation)
            for before, after in self.pairs
            if before is not None and after is not None
        ]
        return pa.concat_tables([SCHEMA.empty_table(), *found])

    def input_counts(self) -> list[dict[str, Any]]:
        """Return how many assets have each kind of change, with the first of them."""
        keys = ["change", "table", "column"]
        first = [
            (name, "first", pc.ScalarAggregateOptions(skip_nulls=False))
            for name in ("id", "old", "new")
        ]
        groups = self.inputs.group_by(keys, False).aggregate([("id", "count_distinct"), *first])
        names = {"id_count_distinct": "count", "id_first": "first_id"}
        names |= {"old_first": "first_old", "new_first": "first_new"}
        return [{names.get(k) or k: v for k, v in row.items()} for row in groups.to_pylist()]

    def setting_changes(self) -> list[dict[str, Any]]:
        """Return the settings that differ, such as a scenario's scales or the keys of growth."""
        found = {}
        for pair in (pair for pair in self.pairs if None not in pair):
            old, new = map(_flat_settings, (self.old, self.new), pair)
            for name in dict.fromkeys([*old, *new]):
                if old.get(name) != new.get(name):
                    row = {"setting": name, "old": old.get(name), "new": new.get(name)}
                    found[json.dumps(row)] = row
        return list(found.values())

    def new_by_feeder(self) -> list[dict[str, Any]]:
        """Return the number of new problems of each feeder, with the most first."""
        keys = ["scenario", "substation_id", "feeder_id"]
        groups = self.tables["new"].group_by([*keys, "problem"], False).aggregate([("id", "count")])
        found: dict[tuple, dict[str, Any]] = {}
        for row in groups.to_pylist():
            own = {key: row[key] for key in keys}
            own = found.setdefault(tuple(own.values()), own | {"new": 0, "problems": {}})
            own["new"] += row["id_count"]
            own["problems"][row["problem"]] = row["id_count"]
        return sorted(found.values(), key=lambda row: -row["new"])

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
            "inputs": self.input_counts(),
            "settings": self.setting_changes(),
            "new_by_feeder": self.new_by_feeder(),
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


def _flat_settings(store: ResultsStore, scenario: str | None) -> dict[str, Any]:
    """Return what a scenario was run with, by dotted names. Its changes show in its grid."""

    def flat(prefix: str, values: dict[str, Any]) -> Iterator[tuple[str, Any]]:
        for name, value in values.items():
            if isinstance(value, dict):
                yield from flat(f"{prefix}{name}.", value)
            elif value not in ([], None):
                yield prefix + name, value

    settings = store.attributes["settings"]
    own = recorded_scenario(store, str(scenario)).settings()
    own = {name: value for name, value in own.items() if name not in ("name", "change")}
    return dict(flat("", own | {"limits": settings.get("limits")} | settings.get("study_keys", {})))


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
