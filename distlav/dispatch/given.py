"""The numbers that a caller gives for each meter or bus: in order, masked, or by id."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from distlav.core.arrays import Complexes, Texts, texts
from distlav.core.errors import DistlavError, name_some, warn
from distlav.grid.model import Buses
from distlav.results.data import Estimate, Start


def one_number_each(
    given: Any, name: str, ids: Callable[[], Texts], otherwise: np.ndarray
) -> np.ndarray:
    """A new array like `otherwise`, which supplies whatever is masked or not named."""
    if isinstance(given, Mapping):
        return _by_id(texts(given), list(given.values()), name, ids(), otherwise)
    if hasattr(given, "index") and hasattr(given, "iloc") and given.ndim == 1:  # from pandas
        index, given = given.index, given.to_numpy(na_value=np.nan)
        if _holds_ids(index, name, ids, len(otherwise)):
            return _by_id(texts(index), given, name, ids(), otherwise)
    numbers = _numbers(given, name, otherwise.dtype)
    if numbers.shape != otherwise.shape:
        raise DistlavError(
            f"got {name}s of shape {numbers.shape}. Give {len(otherwise):,} of them in order, "
            "or a mapping from ids."
        )
    return np.where(given.mask, otherwise, numbers) if np.ma.is_masked(given) else numbers


def start_voltages(start: Any, buses: Buses) -> Complexes:
    """The buses' voltages in an earlier result, matched by id, or as given; NaN for a gap."""
    gaps = np.full(len(buses), np.nan, complex)
    if start is None:
        return gaps
    if isinstance(start, Start):
        return start.voltage
    if not isinstance(start, Estimate):
        return one_number_each(start, "start voltage", lambda: buses.id, gaps)
    earlier = start.whole_case().grid.buses
    if earlier is buses or np.array_equal(earlier.id, buses.id):
        return start.voltage
    found = np.array([earlier.position.get(bus, -1) for bus in buses.id.tolist()], int)
    if buses.phase.any():
        found = np.where(found < 0, -1, earlier.conductor(found, buses.phase))
    return np.append(start.voltage, np.nan)[found]


def _holds_ids(index: Any, name: str, ids: Callable[[], Texts], size: int) -> bool:
    """A table's own row numbers are no ids, though some may look like them."""
    if len(index) != size:
        return True
    numbered = index.dtype.kind in "iu" and index.name is None
    if numbered and np.array_equal(index, np.arange(size)):
        return False
    known = set(ids().tolist())
    found = sum(label in known for label in texts(index).tolist())
    if found == size or (found and not numbered):
        return True
    if not (numbered and index.is_monotonic_increasing):
        warn(f"the index of the {name}s holds no ids, so they are taken in the order given")
    return False


def _by_id(labels: Texts, given: Any, name: str, ids: Texts, otherwise: np.ndarray) -> np.ndarray:
    if twice := [label for label, count in Counter(labels.tolist()).items() if count > 1]:
        raise DistlavError(f"{name_some(twice)} got two {name}s. Give each id once.")
    if unknown := sorted(set(labels.tolist()) - set(ids.tolist())):
        raise DistlavError(
            f"got a {name} for {name_some(unknown)}, but there is no such id. "
            "Use the ids of the result's tables."
        )
    numbers = _numbers(given, name, otherwise.dtype)
    if numbers.shape != labels.shape:
        raise DistlavError(f"got several {name}s for one id. Give one number for each.")
    place = {label: k for k, label in enumerate(labels.tolist())}
    found = np.array([place.get(label, -1) for label in ids.tolist()], int)
    return np.where(found >= 0, np.append(numbers, 0)[found], otherwise)


def _numbers(given: Any, name: str, kind: np.dtype) -> np.ndarray:
    try:
        return np.array(given, kind)
    except (TypeError, ValueError) as error:
        raise DistlavError(f"each {name} must be a number, or NaN: {error}.") from None
