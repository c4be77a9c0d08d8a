"""How much input is accepted. Each limit is far above real use and is checked before the work."""

from .._core.errors import DataError

MAX_FILE_BYTES = 2 * 1024**3
MAX_ROWS = 50_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 250_000_000
MAX_WORKBOOK_CELLS = 30_000_000
MAX_HISTORY_ROWS = 5_000_000
MAX_MAINTENANCE_TYPES = 100


def check_limit(
    count: int, limit: int, *, of: str, unit: str, remedy: str = "Keep only what you need."
) -> None:
    if count > limit:
        raise DataError(f"{of} has {count:,} {unit}, and the limit is {limit:,}. {remedy}")


def check_table_size(rows: int, columns: int) -> None:
    check_limit(rows, MAX_ROWS, of="The table", unit="rows")
    check_limit(columns, MAX_COLUMNS, of="The table", unit="columns")
    check_limit(rows * columns, MAX_CELLS, of="The table", unit="cells")
