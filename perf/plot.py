"""The benchmark's ratios, with their spread and goals, on a logarithmic scale."""

import math
from collections.abc import Sequence

from perf.model import DEFAULT_TESTPMD, LINUX, TESTPMD, VPP
from perf.svg import BAND, BLUE, GREY, GRID, INK, MARGIN, MUTED, ORANGE, Drawing
from testbed.programs import Json

GROUPS = {
    TESTPMD: "Against testpmd, which only swaps MAC addresses",
    DEFAULT_TESTPMD: "Against testpmd with its default settings",
    VPP: "Against VPP's ioam plugin, packet generation left out",
    LINUX: "Against Linux, packet generation left out",
}
ITSELF = "Against another row"
WIDTH, LEFT, RIGHT, TOP = 900, 300, 730, 112
ROW, HEADING = 24, 32


def ratios(rows: Sequence[Json], setting: str) -> str:
    groups = {
        title: members
        for title in (*GROUPS.values(), ITSELF)
        if (members := [row for row in rows if GROUPS.get(row["against"], ITSELF) == title])
    }
    bottom = TOP + HEADING * len(groups) + ROW * len(rows)
    drawing = Drawing("ioamd's packet rate, as a multiple of another", setting, WIDTH, bottom + 48)
    values = [1, *(value for row in rows for value in (*row["ratios"], row["goal"] or 1))]
    low, high = math.floor(math.log2(min(values) / 1.05)), math.ceil(math.log2(max(values) * 1.05))

    def x(ratio: float) -> float:
        return LEFT + (RIGHT - LEFT) * (math.log2(ratio) - low) / (high - low)

    _legend(drawing)
    for tick in (2.0**power for power in range(low, high + 1)):
        drawing.line(x(tick), TOP, x(tick), bottom, GREY if tick == 1 else GRID)
        label = f"{tick:g}" if tick >= 1 else f"1/{1 / tick:g}"
        drawing.text(x(tick), bottom + 20, label, MUTED, "middle", size=12)
    columns = (RIGHT + 66, WIDTH - MARGIN)
    for column, heading in zip(columns, ("Ratio", "Mpps"), strict=True):
        drawing.text(column, TOP - 4, heading, MUTED, "end", size=12)
    y = TOP
    for title, members in groups.items():
        drawing.box(MARGIN - 8, y + 4, WIDTH - 2 * MARGIN + 16, HEADING - 8, BAND)
        drawing.text(MARGIN, y + 21, title, bold=True)
        y += HEADING
        for row in members:
            middle, goal = y + ROW / 2, row["goal"]
            colour = GREY if goal is None else BLUE if row["ratio"] >= goal else ORANGE
            name = f"{row['name']} / {row['against']}" if title == ITSELF else row["name"]
            drawing.text(MARGIN, middle + 4, name)
            if goal:
                drawing.line(x(goal), middle - 8, x(goal), middle + 8, INK, 2)
            drawing.line(x(min(row["ratios"])), middle, x(max(row["ratios"])), middle, colour, 3)
            drawing.dot(x(row["ratio"]), middle, colour)
            drawing.text(columns[0], middle + 4, f"{row['ratio']:.2f}", colour, "end", bold=True)
            drawing.text(columns[1], middle + 4, f"{row['mpps']:.1f}", MUTED, "end")
            y += ROW
    return str(drawing)


def _legend(drawing: Drawing) -> None:
    x, y = MARGIN, 80
    for colour, label in ((BLUE, "Goal met"), (ORANGE, "Goal missed"), (GREY, "No goal")):
        drawing.line(x, y, x + 26, y, colour, 3)
        drawing.dot(x + 13, y, colour)
        drawing.text(x + 34, y + 4, label, size=12)
        x += 60 + 7 * len(label)
    drawing.line(x, y - 8, x, y + 8, INK, 2)
    drawing.text(x + 10, y + 4, "Goal", size=12)
    drawing.text(x + 66, y + 4, "Dots are medians; lines span the rounds.", MUTED, size=12)
