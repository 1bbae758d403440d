"""Limits on input. Each lies well above what a national grid needs."""

from pathlib import Path

from .errors import Finding, InputError

GIB = 2**30

MAX_ROWS = 500_000_000
MAX_COLUMNS = 1_000
MAX_CSV_BYTES = 32 * GIB
MAX_TEXT_BYTES = 16 * GIB
MAX_MAPPING_BYTES = 2**20
MAX_MAT_BYTES = 2 * GIB
MAX_NESTING = 64
MAX_PARQUET_UNPACKED_BYTES = 64 * GIB
MAX_WORKBOOK_UNPACKED_BYTES = GIB
MAX_WORKBOOK_PARTS = 10_000
MAX_SHEET_CELLS = 50_000_000
# Sheets pack about tenfold. Small parts are exempt, as they can do no harm.
MAX_PACKING_RATIO = 200
HARMLESS_UNPACKED_BYTES = 16 * 2**20


def check_limit(file: Path | str, amount: int, limit: int, what: str, remedy: str = "") -> None:
    """Refuse a file that has more than `limit` of `what`."""
    if amount > limit:
        problem = f"has {amount:,} {what}, past the limit of {limit:,}"
        remedy = remedy or "Check that it is the right file, or split it"
        raise InputError(Finding(problem, remedy, code="limit", file=str(file)))
