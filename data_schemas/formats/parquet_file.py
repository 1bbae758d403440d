"""One table in a Parquet file, or in a folder of parts. Columns stay on disk until used."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ..arrow import is_text, text_buffers
from ..errors import Finding, InputError
from ..limits import MAX_PARQUET_UNPACKED_BYTES, MAX_ROWS, check_limit
from ..source import OnDemand, SourceTable
from .header import name_columns

_ROWS_AT_A_TIME = 2**17


class ParquetColumns(OnDemand[Any]):
    """A table's columns by name, each read from its files when it is used.

    The `pieces` of text that is `repeating` come as Arrow dictionaries, which decode faster.
    """

    def __init__(
        self, parts: list[Path], fields: dict[str, str], repeating: Collection[str] = ()
    ) -> None:
        super().__init__({name: partial(self._whole, name) for name in fields})
        self.stamps = {part: _stamp(part) for part in parts}
        self.fields, self.repeating = fields, repeating

    def pieces(self, name: str) -> Iterator[Any]:
        return (piece for _, piece in self._batches([name], name in self.repeating))

    def several(self, names: Collection[str]) -> dict[str, Any]:
        """Return whole columns. Opening a file takes time for each column, so it is done once."""
        pieces: dict[str, list[Any]] = {name: [] for name in names}
        for name, piece in self._batches(names):
            pieces[name].append(piece)
        return {name: _joined(own) for name, own in pieces.items()}

    def _batches(self, names: Collection[str], coded: bool = False) -> Iterator[tuple[str, Any]]:
        for part, stamp in self.stamps.items():
            with _opened(part, [self.fields[name] for name in names] if coded else None) as file:
                if _stamp(part) != stamp:
                    problem, remedy = "changed while it was being read", "Try again"
                    raise InputError(Finding(problem, remedy, file=str(part)))
                indexes, length = _range_indexes(file), file.metadata.num_rows
                for name in names:
                    left, field = length, self.fields[name]
                    if index := indexes.get(field):
                        for start in range(0, left, _ROWS_AT_A_TIME):
                            yield name, pa.array(index[start : start + _ROWS_AT_A_TIME], pa.int64())
                        continue
                    for batch in file.iter_batches(
                        _ROWS_AT_A_TIME, columns=[field], use_threads=False
                    ):
                        if (left := left - len(batch)) < 0:
                            break
                        batch.validate(full=not _is_ascii(batch.column(field)))
                        yield name, batch.column(field)
                    if left:
                        raise pa.ArrowInvalid(f"column {field} does not have the stated length")

    def _whole(self, name: str) -> Any:
        return self.several([name])[name]


def _joined(pieces: list[Any]) -> Any:
    if len({piece.type for piece in pieces}) > 1:
        return [cell for piece in pieces for cell in piece.to_pylist()]
    return pa.chunked_array(pieces or [pa.nulls(0)])


def read_parquet(path: Path, expected: Collection[str] = ()) -> SourceTable:
    parts = [path]
    if path.is_dir():
        parts = sorted(
            (p for p in path.rglob("*") if p.is_file() and p.name[0] not in "._"), key=_natural
        )
        if nested := [part for part in parts if part.parent != path]:
            problem, remedy = "is in a subfolder", "Write the table without partition columns"
            raise InputError(Finding(problem, remedy, code="format", file=str(nested[0])))
    names: list[str] = []
    length = unpacked = 0
    text_bytes: Counter[str] = Counter()
    for part in parts:
        with _opened(part) as file:
            own = [name for name in file.schema_arrow.names if not name.startswith("__")]
            own += _range_indexes(file)
            if names and sorted(own) != sorted(names):
                problem = f"has other columns than {parts[0].name}"
                raise InputError(Finding(problem, "Give all parts the same", file=str(part)))
            names, meta = own, file.metadata
            groups = [meta.row_group(group) for group in range(meta.num_row_groups)]
            if meta.num_rows < 0 or meta.num_rows != sum(group.num_rows for group in groups):
                raise pa.ArrowInvalid("its counts of rows disagree")
            length += meta.num_rows
            unpacked += sum(group.total_byte_size for group in groups)
            if meta.num_rows > _ROWS_AT_A_TIME:
                text_bytes.update(_text_bytes(file))
    check_limit(path, length, MAX_ROWS, "rows")
    check_limit(path, unpacked, MAX_PARQUET_UNPACKED_BYTES, "bytes when unpacked")
    places = name_columns(names, expected, str(path), None)
    fields = {name: names[place] for name, (place, _) in places.items()}
    # Text that takes less than a byte a row is stored as codes for a few words.
    repeating = {name for name, field in fields.items() if 0 < text_bytes[field] < length}
    columns = ParquetColumns(parts, fields, repeating)
    labels = {name: label for name, (_, label) in places.items()}
    return SourceTable(str(path), length, columns, labels=labels)


def _text_bytes(file: Any) -> Counter[str]:
    """Return the unpacked size of each column of plain text."""
    texts = {field.name for field in file.schema_arrow if is_text(field)}
    sizes: Counter[str] = Counter()
    for group in map(file.metadata.row_group, range(file.metadata.num_row_groups) if texts else ()):
        for column in map(group.column, range(group.num_columns)):
            if column.path_in_schema in texts:
                sizes[column.path_in_schema] += column.total_uncompressed_size
    return sizes


def _is_ascii(values: Any) -> bool:
    """Such text is valid, which Arrow takes ten times as long to find out."""
    return is_text(values) and len(values) > 0 and text_buffers(values)[1].max(initial=0) < 128


def _range_indexes(file: Any) -> dict[str, range]:
    """Of a named index such as 1, 2, 3, pandas stores only the ends, among the metadata."""
    try:
        return {
            index["name"]: rows
            for index in file.schema_arrow.pandas_metadata["index_columns"]
            if isinstance(index, dict) and isinstance(index["name"], str)
            for rows in [range(index["start"], index["stop"], index["step"])]
            if index["name"] not in file.schema_arrow.names
            and len(rows) == file.metadata.num_rows
            and max(abs(rows.start), abs(rows.stop)) < 2**63
        }
    except (TypeError, ValueError, KeyError, OverflowError, RecursionError):
        return {}


def _natural(path: Path) -> list[Any]:
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", path.name)]


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@contextmanager
def _opened(path: Path, coded: list[str] | None = None) -> Iterator[Any]:
    try:
        with pq.ParquetFile(
            path, pre_buffer=False, buffer_size=2**20, read_dictionary=coded
        ) as file:
            yield file
    except (pa.ArrowException, OSError, UnicodeError, KeyError) as error:
        problem = f"cannot be read as Parquet ({str(error).strip()[:200]})"
        raise InputError(
            Finding(problem, "Export it again", code="syntax", file=str(path))
        ) from None
