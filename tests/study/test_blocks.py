"""How a series is shared among groups."""

import pytest

from distlav.study.blocks import blocks_of, rounds


@pytest.mark.parametrize("snapshots", [1, 24, 25, 96, 300, 35_040])
def test_groups_get_equal_shares_in_short_blocks(snapshots):
    blocks = blocks_of(snapshots, grouped=True)
    lengths = [len(block) for block in blocks]
    assert min(snapshots, 12) <= min(lengths) <= max(lengths) <= min(min(lengths) + 1, 24)
    assert len(blocks) == 1 or len(blocks) % 2 == 0
    assert blocks_of(snapshots, grouped=False) == [range(snapshots)]


@pytest.mark.parametrize("groups", [1, 2, 3, 8])
@pytest.mark.parametrize("done", [0, 7, 25, 99, 100])
def test_rounds_take_what_is_left_in_order(groups, done):
    dealt = list(rounds(blocks_of(100, grouped=True), done, groups))
    assert [k for blocks in dealt for block in blocks for k in block] == list(range(done, 100))
    assert all(len(blocks) == groups and len(blocks[0]) for blocks in dealt)
