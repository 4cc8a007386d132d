"""The hour that comes twice when the clocks go back. The order of a tag's rows tells which."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from distlav.core.arrays import Ints, Mask
from distlav.core.errors import DistlavError, warn
from distlav.io.readings.timed.channels import Instants
from distlav.io.tables.spool import Spool

_MINUTE = 60 * 10**6
HOUR = 60 * _MINUTE

Describe = Callable[[np.void], str]  # from a record to its place and tag, for a message


def mark_second_pass(
    spool: Spool, instants: Instants, second_key: Ints, channels: int, describe: Describe
) -> None:
    """Give the records from after the change their other key. `second_key` is -1 where none is."""
    found = [
        (start + np.flatnonzero(inside), block[inside])
        for start, block in spool.blocks()
        if (inside := second_key[block["key"]] >= 0).any()
    ]
    index, records = (np.concatenate(parts) for parts in zip(*found, strict=True))
    balance: dict[int, int] = {}
    for steps, step in _steps(spool, instants, channels):
        for source in np.unique(steps["source"]).tolist():
            forward = int(np.sign(step[steps["source"] == source]).sum())
            balance[source] = balance.get(source, 0) + forward

    instant, second = instants(records), np.zeros(len(records), bool)
    for rows in _split_by(records["source"], _change_of(instant)):
        rows = rows[np.argsort(records["line"][rows], kind="stable")]  # a wide table's by columns
        if balance.get(int(records["source"][rows[0]]), 0) < 0:  # the newest come first
            rows = rows[::-1]
        second[rows] = _second_pass(records[rows], instant[rows], describe)
    index = index[second]
    for start, block in spool.blocks():
        rows = index[slice(*np.searchsorted(index, [start, start + len(block)]))] - start
        if len(rows):
            block["key"][rows] = second_key[block["key"][rows]]
            spool.write(start, block)


def warn_of_steps_back(spool: Spool, instants: Instants, channels: int, describe: Describe) -> None:
    """Without a zone, scans at odd seconds would mix the two hours with no time repeated."""
    signs = np.zeros(3, np.int64)
    sudden: dict[int, np.void] = {}
    for records, step in _steps(spool, instants, channels, at_night):
        sign = np.sign(step)
        signs += np.bincount(sign + 1, minlength=3)
        for way in (-1, 1):
            rows = np.flatnonzero((sign == way) & (abs(step) > 10 * _MINUTE) & (abs(step) < HOUR))
            if len(rows):
                sudden.setdefault(way, records[rows[0]])
    against = -1 if signs[2] > signs[0] else 1
    if against in sudden and 3 * signs[1 + against] <= signs[1 - against]:
        warn(
            f"{describe(sudden[against])} steps back in time, as when the clocks go back. "
            "If they did, give --timezone, or the two hours are mixed."
        )


def at_night(instant: Ints) -> Mask:
    """Whether local times are in the hours in which clocks are changed."""
    return (instant + HOUR) % (24 * HOUR) < 5 * HOUR


def _steps(
    spool: Spool, instants: Instants, channels: int, wanted: Callable[[Ints], Mask] | None = None
) -> Iterator[tuple[np.ndarray, Ints]]:
    """Records that follow another of their channel and source, and the time since that one."""
    last_instant, last_source = np.zeros(channels, np.int64), np.full(channels, -1)
    for _, block in spool.blocks():
        block = block if wanted is None else block[wanted(instants(block))]
        block = block[np.argsort(block["channel"], kind="stable")]
        channel, source, instant = block["channel"], block["source"], instants(block)
        follows = np.diff(channel, prepend=-1) == 0
        before = np.where(follows, np.roll(instant, 1), last_instant[channel])
        same = source == np.where(follows, np.roll(source, 1), last_source[channel])
        last_instant[channel], last_source[channel] = instant, source
        yield block[same], (instant - before)[same]


def _change_of(instant: Ints) -> Ints:
    """Number the clock changes that times belong to."""
    hours = np.unique(instant // HOUR)
    return np.searchsorted(hours[1:][np.diff(hours) > 24], instant // HOUR, "right")


def _split_by(*labels: Ints) -> list[Ints]:
    """The rows that have each combination of labels, in their order."""
    order = np.lexsort(labels)
    ends = np.flatnonzero(np.any([np.diff(label[order]) for label in labels], axis=0)) + 1
    return [order[start:stop] for start, stop in pairwise([0, *ends, len(order)])]


def _second_pass(records: np.ndarray, instant: Ints, describe: Describe) -> Mask:
    """Of one source's rows in one repeated hour, oldest first, those from after the change."""
    # Where the file as a whole steps back once, that decides for tags with too few rows.
    jumps = np.flatnonzero(np.diff(instant) < -HOUR / 4)
    second, undecided = np.zeros(len(records), bool), []
    decided = np.zeros(len(records), bool)
    for rows in _split_by(records["channel"]):
        step = np.diff(instant[rows])
        back = np.flatnonzero(step < -_MINUTE)
        if len(back) > 1:
            raise DistlavError(
                f"{describe(records[rows[back[1] + 1]])} is out of order in the hour that the "
                "clocks repeat. Export its rows in the order of time, or with their UTC offsets."
            )
        if len(back):
            second[rows[back[0] + 1 :]] = True
        elif len(again := np.flatnonzero(step <= 0) + 1):  # hourly, or sorted by the clock's face
            second[rows[again]] = second[rows[again[-1] :]] = True
        else:
            undecided.append(rows)
            continue
        decided[rows] = True
    if undecided:
        after = np.arange(len(records)) > (jumps[0] if len(jumps) == 1 else len(records))
        if len(jumps) == 1 and np.array_equal(after[decided], second[decided]):
            return after
        warn(
            f"{describe(records[undecided[0][0]])} has times in the hour that the clocks repeat, "
            "and their order does not show in which pass. The first is assumed, for "
            f"{len(undecided):,} tags; times with UTC offsets leave no doubt."
        )
    return second
