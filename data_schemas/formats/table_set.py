"""The named tables of a folder or a workbook, and single tables such as profiles."""

from collections.abc import Collection
from pathlib import Path

from ..errors import Finding, InputError
from ..source import SourceTable
from .header import squashed
from .text import head_bytes, reading
from .workbook import is_workbook, read_sheets, sheet_names

_SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", ".pq", ".xlsx")


class TableSet:
    """Tables by the name of their file, without its suffix, or of their sheet."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.places: list[tuple[str, Path]] = [(name, path) for name in sheet_names(path)]
        if path.is_dir():
            with reading(path):
                files = sorted(file for file in path.iterdir() if file.name[0] not in ".~")
                self.places = [(file.stem, file) for file in files if _is_table(file)]

    @property
    def names(self) -> list[str]:
        return [name for name, _ in self.places]

    def describe(self, name: str) -> str:
        if self.path.is_dir():
            return str(dict(self.places)[name])
        return f"{self.path}, sheet {name}"

    def find(self, wanted: str) -> str | None:
        """Return the name of the one table that is spelt more or less like this."""
        found = [place for place in self.places if squashed(place[0]) == squashed(wanted)]
        if len(found) > 1:
            both = " and ".join(file.name if file != self.path else name for name, file in found)
            problem = f"has the table {wanted} more than once: {both}"
            raise InputError(Finding(problem, "Keep one", code="format", file=str(self.path)))
        return found[0][0] if found else None

    def read(
        self, name: str, expected: Collection[str], encoding: str | None = None
    ) -> SourceTable:
        sheet = None if self.path.is_dir() else name
        return read_table(dict(self.places)[name], expected, sheet, encoding)


def read_table(
    path: Path,
    expected: Collection[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
) -> SourceTable:
    """Read a CSV file, a Parquet file or a sheet, whose header has some of the `expected` names.

    Those columns get the expected spelling, and others keep their own. CSV and Excel give a
    `Sheet`, whose numbers are yet to be settled.
    """
    from .csv_file import read_csv
    from .sheet import sheet_of_rows

    if (
        path.is_dir()
        or head_bytes(path, 4) == b"PAR1"
        or path.suffix.lower() in (".parquet", ".pq")
    ):
        from .parquet_file import read_parquet

        return read_parquet(path, expected)
    if not is_workbook(path):
        return read_csv(path, expected, encoding)
    if sheet is None:
        names = sheet_names(path)
        if len(names) != 1:
            problem, remedy = f"has {len(names)} sheets", "Keep only the one with this table"
            raise InputError(Finding(problem, remedy, code="format", file=str(path)))
        sheet = names[0]
    return sheet_of_rows(f"{path}, sheet {sheet}", read_sheets(path, [sheet])[sheet], expected)


def _is_table(path: Path) -> bool:
    if path.is_dir():
        return path.suffix.lower() == ".parquet" or any(path.glob("*.parquet"))
    return path.suffix.lower() in _SUFFIXES and (path.is_file() or not path.exists())
