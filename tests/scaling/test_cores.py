"""Oversubscription is judged by the cores that the ranks really have."""

import pytest

from distlav import DistlavError
from distlav.scaling.cores import Seat, cores_left, refuse_oversubscription


def seat(host, *cores, **quota):
    return Seat(host, frozenset(cores), **quota)


@pytest.mark.parametrize(
    ("seats", "most_threads"),
    [
        ([seat("a", 0, 1)] * 2, 1),
        ([seat("a", 0, 1, 2, 3)] * 2, 2),
        ([seat("a", 0, 1), seat("b", 0, 1)], 2),
        ([seat("a", 0), seat("a", 1, 2, 3)], 1),  # enough in all, but not for the first rank
        ([seat("a", 0, 1, 2, 3, quota=2.5)] * 2, 1),
    ],
)
def test_one_thread_too_many_is_refused(seats, most_threads):
    refuse_oversubscription(seats, most_threads)
    with pytest.raises(DistlavError, match="contention, not scaling"):
        refuse_oversubscription(seats, most_threads + 1)


def test_ranks_bound_to_one_core_are_refused_on_a_host_with_room():
    seats = [seat("a", 0), seat("b", 0), seat("b", 0), seat("b", 1, 2, 3)]
    with pytest.raises(DistlavError, match="2 × 1 on b, where they have 1 core"):
        refuse_oversubscription(seats, 1)


@pytest.mark.parametrize(
    ("seats", "left"),
    [
        ([Seat("a", frozenset(range(8)))] * 3, 6),
        ([Seat("a", frozenset(range(4 * k, 4 * k + 4))) for k in range(8)], 4),
        ([Seat(host, frozenset(range(4))) for host in "abcdef"], 4),
        ([Seat("a", frozenset(range(2)))] * 3, 1),
        ([Seat("a", frozenset(range(64)), quota=4)] * 2, 3),
    ],
)
def test_a_rank_is_left_the_cores_that_others_do_not_poll_on(seats, left):
    assert cores_left(seats, 0) == left
