"""Every row, by name."""

from perf import peer_rows, rows

ROWS = [*rows.ROWS, *peer_rows.ROWS]
BY_NAME = {row.name: row for row in ROWS}
