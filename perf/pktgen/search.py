"""The search for the highest rate without loss, RFC 2544 section 26.1."""

from collections.abc import Callable
from dataclasses import dataclass

from testbed.programs import Failure

FULL, LOWEST = 100.0, 0.01
"""Per cent of line rate."""
KEPT_UP = 0.95
"""The share of the rate asked for below which the tester counts as having fallen behind."""


@dataclass(frozen=True)
class Trial:
    percent: float
    """Of line rate, as asked for."""
    sent: int
    received: int
    pps: float
    """As sent."""
    line_pps: float

    @property
    def achieved(self) -> float:
        """Per cent of line rate, as sent."""
        return FULL * self.pps / self.line_pps


@dataclass(frozen=True)
class Throughput:
    best: Trial | None
    """The fastest trial without loss."""
    limit: str
    """What kept it from being faster: loss, the tester or the line."""
    trials: int


def search(trial: Callable[[float], Trial], resolution: float) -> Throughput:
    """Bisects until a rate with loss is within the share `resolution` above one without."""
    good, bad, percent = 0.0, FULL, FULL
    best, trials = None, 0
    while True:
        result = trial(percent)
        trials += 1
        if not result.sent:
            raise Failure("pktgen sent nothing; check that its first port's link is up")
        if result.received > result.sent:
            raise Failure(
                f"{result.received} frames came back of {result.sent} sent, so loss cannot be "
                "counted; silence whatever else sends on the links"
            )
        behind = result.achieved < KEPT_UP * percent
        if result.received < result.sent:
            # Asking for less than this, but more than was sent, would be the same trial again.
            bad = result.achieved if behind else percent
        else:
            good = percent
            best = max(best or result, result, key=lambda passed: passed.pps)
            if percent == FULL:
                return Throughput(best, "tester" if behind else "line", trials)
        if bad <= max(LOWEST, good * (1 + resolution)):
            return Throughput(best, "loss", trials)
        percent = max(LOWEST, (good + bad) / 2)
