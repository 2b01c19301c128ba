"""The manual's configurations are valid."""

import re
import tomllib

import pytest

from testbed.programs import ROOT, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCKS = {
    f"{page.relative_to(ROOT)}#{number}": block
    for page in PAGES
    for number, block in enumerate(re.findall(r"```toml\n(.*?)```", page.read_text(), re.DOTALL), 1)
}
COMPLETE = [name for name, block in BLOCKS.items() if "[node]" in block and "[[port]]" in block]


@pytest.mark.parametrize("name", BLOCKS)
def test_each_block_is_toml(name):
    assert tomllib.loads(BLOCKS[name])


def test_there_are_complete_configurations():
    assert COMPLETE


@pytest.mark.parametrize("name", COMPLETE)
def test_ioamd_accepts_each_complete_configuration(name, build, tmp_path):
    node = tmp_path / "node.toml"
    node.write_text(BLOCKS[name])
    assert "is valid" in run(build.ioamd, "check", node).stdout
