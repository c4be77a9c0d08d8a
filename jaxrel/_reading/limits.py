"""How much input is accepted. Each limit is far above real use and is checked before the work."""

from .._core.errors import DataError
from .._core.messages import Message

MAX_FILE_BYTES = 2 * 1024**3
MAX_RECIPE_BYTES = 1024**2
MAX_ROWS = 50_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 250_000_000
MAX_WORKBOOK_CELLS = 30_000_000
MAX_HISTORY_ROWS = 5_000_000
MAX_MAINTENANCE_TYPES = 100
# A sparse table may have this many cells for each byte of its file, and a small one any shape.
_CELLS_A_BYTE, _FEW_CELLS = 4, 2_000_000


def check_limit(
    count: int, limit: int, *, of: str, unit: str, remedy: str = "Keep only what you need."
) -> None:
    if count > limit:
        raise DataError(Message(f"{of} has {count:,} {unit}, and the limit is {limit:,}. ", remedy))


def check_table_size(rows: int, columns: int) -> None:
    check_limit(rows, MAX_ROWS, of="The table", unit="rows")
    check_limit(columns, MAX_COLUMNS, of="The table", unit="columns")
    check_limit(rows * columns, MAX_CELLS, of="The table", unit="cells")


def check_sparse_table(rows: int, columns: int, size: int) -> None:
    """A full row has a byte for each cell, so only rows far shorter than the header exceed this."""
    check_limit(
        rows * columns,
        max(_CELLS_A_BYTE * size, _FEW_CELLS),
        of=f"With {columns:,} columns, of which most rows reach only a few, the table",
        unit="cells",
        remedy="Remove the names of the empty columns from the header.",
    )
