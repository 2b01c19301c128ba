"""The rounds of each row, boiled down and laid out."""

from collections.abc import Sequence
from statistics import median

from perf.bench import Sample
from perf.model import Row
from testbed.programs import Json

HEADINGS = ["Row", "Mpps", "Against", "Mpps", "Ratio", "Spread", "Goal", "Burst ns p50/p99/p99.9"]


def summary(row: Row, rounds: Sequence[tuple[Sample, Sample]]) -> Json:
    """Medians over the rounds, each of which is a sample of ours and one of the peer."""
    ours = [sample for sample, _ in rounds]
    ratios = [sample.pps / peer.pps for sample, peer in rounds]
    return {
        "name": row.name,
        "against": row.against,
        "goal": row.goal,
        "mpps": median(sample.pps for sample in ours) / 1e6,
        "against_mpps": median(peer.pps for _, peer in rounds) / 1e6,
        "ratio": median(ratios),
        "ratios": ratios,
        "latency_ns": {
            key: round(median(sample.latency_ns[key] for sample in ours))
            for key in ours[0].latency_ns
        },
        "reports_made": sum(sample.reports_made for sample in ours),
        "reports_lost": sum(sample.reports_lost for sample in ours),
    }


def layout(cells: Sequence[Sequence[str]], markdown: bool) -> str:
    """A table whose first line of cells is its headings."""
    if markdown:
        lines = ["| " + " | ".join(line) + " |" for line in cells]
        lines.insert(1, "|---" * len(cells[0]) + "|")
    else:
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in cells]
    return "\n".join(lines)


def table(summaries: Sequence[Json], markdown: bool) -> str:
    lines = [layout([HEADINGS, *map(_cells, summaries)], markdown)]
    for row in summaries:
        if made := row["reports_made"]:
            lines += ["", f"{row['name']}: {row['reports_lost'] / made:.1%} of reports were lost."]
    return "\n".join(lines)


def _cells(row: Json) -> list[str]:
    goal = row["goal"]
    return [
        row["name"],
        f"{row['mpps']:.2f}",
        row["against"],
        f"{row['against_mpps']:.2f}",
        f"{row['ratio']:.2f}",
        f"{min(row['ratios']):.2f}-{max(row['ratios']):.2f}",
        "" if goal is None else f"{goal:.2f} {'met' if row['ratio'] >= goal else 'missed'}",
        " / ".join(map(str, row["latency_ns"].values())),
    ]
