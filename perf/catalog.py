"""Every row, by name."""

from perf import peer_rows, rows, varied_rows

ROWS = [*rows.ROWS, *varied_rows.ROWS, *peer_rows.ROWS]
BY_NAME = {row.name: row for row in ROWS}
