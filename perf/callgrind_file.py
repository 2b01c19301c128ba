"""Reads callgrind's profile of one thread."""

from dataclasses import dataclass
from pathlib import Path

OPTIONS = ["--separate-threads=yes", "--dump-instr=yes", "--compress-strings=no"]
"""Those of callgrind that `read` relies on."""
DPDK, RECEIVE_DRIVER = "librte_", "librte_net_pcap"


@dataclass(frozen=True)
class Profile:
    instructions: int
    """The program's own, and those of all that it calls in libraries other than DPDK's."""
    polls: int
    """Its calls of the receive driver."""


def read(text: str, program: str) -> Profile:
    """`program` is the name of the executable file."""
    instructions = polls = 0
    caller = callee = ""
    is_call = False
    for line in text.splitlines():
        key, _, value = line.partition("=")
        if key == "ob":
            caller = callee = Path(value).name
        elif key == "cob":
            callee = Path(value).name
        elif key == "calls":
            is_call = True
            if caller == program and callee.startswith(RECEIVE_DRIVER):
                polls += int(value.split()[0])
        elif line.startswith(("0x", "+", "-", "*")):
            # An address, a line and a cost. After `calls`, that is the cost of the whole call.
            counted_in_callee = is_call and callee == program
            if caller == program and not counted_in_callee and not callee.startswith(DPDK):
                instructions += sum(map(int, line.split()[2:3]))
            callee, is_call = caller, False
    return Profile(instructions, polls)
