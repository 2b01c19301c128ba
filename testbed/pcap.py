"""Little-endian pcap files of Ethernet frames, as ioamd and DPDK write them."""

import struct
from collections.abc import Iterable
from pathlib import Path

_HEADER, _RECORD = struct.Struct("<IHHIIII"), struct.Struct("<4I")
_MICROSECONDS, _NANOSECONDS = 0xA1B2C3D4, 0xA1B23C4D
_SNAP_LENGTH, _ETHERNET = 256 * 1024, 1
_START = 1_700_000_000


def write(path: Path, frames: Iterable[bytes]) -> Path:
    """Writes the frames a millisecond apart, always from the same moment."""
    with path.open("wb") as file:
        file.write(_HEADER.pack(_MICROSECONDS, 2, 4, 0, 0, _SNAP_LENGTH, _ETHERNET))
        for index, frame in enumerate(frames):
            seconds, milliseconds = divmod(index, 1000)
            file.write(_RECORD.pack(_START + seconds, milliseconds * 1000, len(frame), len(frame)))
            file.write(frame)
    return path


def read(path: Path) -> list[bytes]:
    data = path.read_bytes()
    if int.from_bytes(data[:4], "little") not in (_MICROSECONDS, _NANOSECONDS):
        raise ValueError(f"{path} is not a little-endian pcap; convert it with `editcap -F pcap`")
    frames, offset = [], _HEADER.size
    while offset < len(data):
        start = offset + _RECORD.size
        offset = start + _RECORD.unpack_from(data, offset)[2]
        frames.append(data[start:offset])
    return frames
