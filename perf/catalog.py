"""Every row, by name."""

from perf import rows

ROWS = [*rows.ROWS]
BY_NAME = {row.name: row for row in ROWS}
