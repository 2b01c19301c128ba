"""The searches' results as a table and as a plot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from perf import line_rate, report
from perf.pktgen.search import Throughput
from perf.svg import BLUE, GRID, INK, MARGIN, MUTED, Drawing

HEADINGS = ["Size", "As sent", "Mpps", "Gbit/s", "Of line rate", "Limited by", "Trials"]
WIDTH, HEIGHT, LEFT, TOP, BOTTOM = 760, 420, 76, 104, 350


@dataclass(frozen=True)
class Result:
    size: str
    frame: float
    """The mean length of the frames sent, with any IOAM and the FCS."""
    throughput: Throughput

    @property
    def mpps(self) -> float:
        return self.throughput.best.pps / 1e6 if self.throughput.best else 0


def table(results: Sequence[Result]) -> str:
    return report.layout([HEADINGS, *map(_cells, results)], markdown=True)


def _cells(result: Result) -> list[str]:
    best, gbits = result.throughput.best, result.mpps * 1e6 / line_rate.pps(1, result.frame)
    rates = [f"{result.mpps:.3f}", f"{gbits:.3f}", f"{best.achieved:.2f}%"] if best else ["-"] * 3
    limit = result.throughput.limit if best else "loss at every rate"
    return [result.size, f"{result.frame:.0f}", *rates, limit, str(result.throughput.trials)]


def plot(results: Sequence[Result], title: str, setting: str) -> str:
    """A bar for each size, under a mark for line rate where that is near enough to show."""
    drawing = Drawing(title, setting, WIDTH, HEIGHT)
    highest = max(result.mpps for result in results) or 1
    lines = [r.throughput.best.line_pps / 1e6 if r.throughput.best else math.inf for r in results]
    highest = max([highest, *(line for line in lines if line < 3 * highest)])
    decade = 10 ** math.floor(math.log10(highest / 5))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor * 5 >= highest)
    steps = math.ceil(highest / step)

    def y(mpps: float) -> float:
        return float(BOTTOM - (BOTTOM - TOP) * mpps / (steps * step))

    drawing.text(MARGIN, TOP - 20, "Mpps", MUTED, size=12)
    for tick in (index * step for index in range(steps + 1)):
        drawing.line(LEFT, y(tick), WIDTH - MARGIN, y(tick), GRID)
        drawing.text(LEFT - 10, y(tick) + 4, f"{tick:g}", MUTED, "end", size=12)
    pitch = (WIDTH - MARGIN - LEFT) / len(results)
    half = min(pitch * 0.3, 40)
    for index, (result, line) in enumerate(zip(results, lines, strict=True)):
        x, top = LEFT + pitch * (index + 0.5), y(result.mpps)
        drawing.box(x - half, top, 2 * half, BOTTOM - top, BLUE)
        if line <= highest:
            drawing.line(x - half - 6, y(line), x + half + 6, y(line), INK, 2)
            top = y(line) if top - y(line) < 24 else top
        drawing.text(x, top - 7, f"{result.mpps:.3g}", BLUE, "middle", bold=True)
        drawing.text(x, BOTTOM + 20, result.size, anchor="middle")
    axis = "Frame size without IOAM, in octets"
    axis += ". Black marks are line rate." if min(lines) <= highest else ""
    drawing.text((LEFT + WIDTH - MARGIN) / 2, BOTTOM + 48, axis, MUTED, "middle", size=12)
    return str(drawing)
