"""Every folder of examples/ prints what its expected.txt says."""

import re

import pytest

from testbed import examples, pcap, sample


def matches(expected, line):
    return re.fullmatch(".*".join(map(re.escape, expected.split("..."))), line)


@pytest.mark.parametrize("name", examples.names())
def test_example(name, build, tmp_path):
    expected = (examples.FOLDER / name / examples.EXPECTED).read_text().splitlines()
    lines = examples.transcript(name, tmp_path, build).splitlines()
    for index, (pattern, line) in enumerate(zip(expected, lines, strict=False)):
        if matches(pattern, line):
            lines[index] = pattern
    assert lines == expected


def test_the_bundled_capture_is_the_one_that_its_script_writes():
    assert pcap.read(sample.PATH) == sample.FRAMES
    assert pcap.read(sample.TUNNELS_PATH) == [frames[0] for frames in sample.TUNNELS.values()]
