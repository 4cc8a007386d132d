"""Find the buses and branches that meters name, a whole column at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np
import polars as pl

from distlav.core.arrays import Ints, Mask, Texts
from distlav.core.errors import name_some
from distlav.grid.model import Grid

NOT_FOUND = -2  # not -1, which is AT_BUS

Names = pl.Series | Texts | Sequence[str]


@dataclass(frozen=True, eq=False)
class Located:
    """The outcome of a look-up, one entry a row."""

    position: Ints  # NOT_FOUND where the row failed
    explain: Callable[[int], tuple[str, str]]  # a failed row's problem and remedy

    @property
    def failed(self) -> Mask:
        return self.position == NOT_FOUND


class Locator:
    """Looks up a grid's ids. Make one and use it for every column: it keeps its indices."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    def buses(self, ids: Names) -> Located:
        """The position of each bus."""
        names = _series(ids)

        def explain(row: int) -> tuple[str, str]:
            if not names[row]:
                return "the bus is missing", "Give the bus's id"
            known = name_some(self.grid.buses.id.tolist()[:3])
            remedy = f"Use the grid file's own bus ids, such as {known}"
            return f"the grid has no bus {names[row]!r:.60}", remedy

        return Located(self._bus_index.find(names), explain)

    def branches(self, bus: Ints, ids: Names) -> Located:
        """The position of each branch, which must end at `bus`; that also picks a winding."""
        names = _series(ids)
        first = self._branch_index.find(names)
        branches = self.grid.branches
        position = np.full(len(first), NOT_FOUND, np.int32)
        known = np.flatnonzero(first != NOT_FOUND)
        entry, at = first[known], bus[known]
        matches = np.zeros(len(first), np.int32)
        while len(known):  # once for each winding
            touches = (branches.from_bus[entry] == at) | (branches.to_bus[entry] == at)
            position[known[touches]] = entry[touches]
            matches[known[touches]] += 1
            entry = self._branch_index.following[entry]
            more = entry != NOT_FOUND
            known, entry, at = known[more], entry[more], at[more]
        position[matches > 1] = NOT_FOUND

        def explain(row: int) -> tuple[str, str]:
            name, here = names[row], self.grid.buses.id[bus[row]]
            if first[row] == NOT_FOUND:
                return f"the grid has no branch {name!r:.60}", self._offer_branches(bus[row])
            if matches[row] > 1:
                problem = f"several branches at bus {here} have the id {name}"
                return problem, "Name the branch by `to_bus` and `circuit`"
            entries = branches.id == branches.id[first[row]]
            ends = np.append(branches.from_bus[entries], branches.to_bus[entries])
            joined = " and ".join(self.grid.buses.id[ends[~self.grid.buses.internal[ends]]])
            problem = f"branch {name} joins buses {joined}, and has no end at bus {here}"
            return problem, "Give the bus where the meter sits, or correct the branch"

        return Located(position, explain)

    def branches_between(self, bus: Ints, to_bus: Ints, circuit: Names | None = None) -> Located:
        """The position of the branch, or the winding, that leaves `bus` for `to_bus`.

        An empty circuit will do where there is only one. Where the grid has no circuit ids,
        parallel branches count from 1 in the file's order.
        """
        circuits = pl.repeat("", len(bus), eager=True) if circuit is None else _series(circuit)
        pair = self._pair(bus, to_bus)
        wanted = pl.DataFrame({"pair": pair, "circuit": _plain(circuits.fill_null(""))})
        found = wanted.join(self._unambiguous, ["pair", "circuit"], "left", maintain_order="left")

        def explain(row: int) -> tuple[str, str]:
            ids = self.grid.buses.id
            between = f"buses {ids[bus[row]]} and {ids[to_bus[row]]}"
            offered = self._links.filter(pl.col("pair") == pair[row])["label"].to_list()
            if not offered:
                return f"no branch joins {between}", self._offer_branches(bus[row])
            remedy = f"Give `circuit` as one of {name_some(offered)}, or give the `branch` id"
            if circuits[row]:
                return (
                    f"no single branch between {between} is circuit {circuits[row]!r:.60}",
                    remedy,
                )
            return f"{len(offered)} parallel branches join {between}", remedy

        return Located(found["branch"].fill_null(NOT_FOUND).to_numpy(writable=True), explain)

    def _offer_branches(self, bus: int) -> str:
        branches = self.grid.branches
        here = branches.id[(branches.from_bus == bus) | (branches.to_bus == bus)].tolist()
        if not here:
            return f"Check the bus: no branch ends at bus {self.grid.buses.id[bus]}"
        return f"Use one of the branches at bus {self.grid.buses.id[bus]}: {name_some(here)}"

    def _pair(self, bus: Ints, to_bus: Ints) -> Ints:
        pair = np.asarray(bus, np.int64) * len(self.grid.buses) + to_bus
        return np.where((bus < 0) | (to_bus < 0), NOT_FOUND, pair)

    @cached_property
    def _bus_index(self) -> _Index:
        return _Index(_series(self.grid.buses.id))

    @cached_property
    def _branch_index(self) -> _Index:
        return _Index(_series(self.grid.branches.id))

    @cached_property
    def _links(self) -> pl.DataFrame:
        """Each way from one bus to the next, with the branch that it starts on."""
        branches = self.grid.branches
        bus = np.append(branches.from_bus, branches.to_bus)
        far = np.append(branches.to_bus, branches.from_bus)
        number = np.tile(np.arange(len(branches), dtype=np.int32), 2)
        ends = pl.DataFrame({"bus": bus, "far": far, "branch": number})
        inward = ends.filter(self.grid.buses.internal[far])
        across = inward.join(inward, on="far").filter(pl.col("bus") != pl.col("bus_right"))
        links = pl.concat([ends, across.select("bus", pl.col("bus_right").alias("far"), "branch")])
        links = links.unique().sort("branch")
        circuit = _series(branches.circuit).gather(links["branch"]).str.strip_chars()
        links = links.with_columns(
            pair=self._pair(links["bus"].to_numpy(), links["far"].to_numpy()), label=circuit
        )
        ordinal = pl.col("branch").cum_count().over("pair").cast(pl.String)
        label = pl.when(pl.col("label") == "").then(ordinal).otherwise("label")
        return links.with_columns(label=label)

    @cached_property
    def _unambiguous(self) -> pl.DataFrame:
        """The (pair, circuit) keys that name exactly one branch."""
        named = self._links.select("pair", "branch", circuit=_plain(self._links["label"]))
        keys = pl.concat([named, named.with_columns(circuit=pl.lit(""))])
        return keys.unique(["pair", "circuit"], keep="none")


class _Index:
    """Finds the first position of an id: as it is written, or else as a spreadsheet left it."""

    def __init__(self, ids: pl.Series) -> None:
        self._exact = _SortedHashes(ids)
        self.following = self._exact.following()

    def find(self, names: pl.Series) -> Ints:
        position = self._exact.find(names)
        missed = np.flatnonzero((position == NOT_FOUND) & names.is_not_null().to_numpy())
        if len(missed):
            position[missed] = self._loose.find(_plain(names.gather(missed)))
        return position

    @cached_property
    def _loose(self) -> _SortedHashes:
        ids = pl.DataFrame({"id": self._exact.keys, "plain": _plain(self._exact.keys)})
        unambiguous = pl.col("id").min().over("plain") == pl.col("id").max().over("plain")
        return _SortedHashes(ids.select(pl.when(unambiguous).then("plain")).to_series())


class _SortedHashes:
    """An index of texts that is built once. A join would build its own for every chunk."""

    def __init__(self, keys: pl.Series) -> None:
        self.keys = keys
        for seed in count():  # another seed only if two different keys share a hash
            self._seed, hashes = seed, keys.hash(seed)
            order = hashes.to_frame("hash").with_row_index().sort("hash", maintain_order=True)
            self._order = order["index"].to_numpy().astype(np.int32)
            self._hashes = order["hash"].to_numpy()
            earlier, later = self._repeats()
            if keys.gather(earlier).equals(keys.gather(later)):
                break

    def find(self, names: pl.Series) -> Ints:
        position = np.full(len(names), NOT_FOUND, np.int32)
        if len(self.keys):
            hashes = names.hash(self._seed).to_numpy()
            ascending = np.argsort(hashes)  # so that the search stays in the cache
            slot = np.searchsorted(self._hashes, hashes[ascending])
            position[ascending] = self._order.take(slot, mode="clip")
            same = (self.keys.gather(position) == names).fill_null(False).to_numpy()
            position[~same] = NOT_FOUND
        return position

    def following(self) -> Ints:
        """For each key, the position of the next equal one."""
        earlier, later = self._repeats()
        following = np.full(len(self.keys), NOT_FOUND, np.int32)
        following[earlier] = later
        return following

    def _repeats(self) -> tuple[Ints, Ints]:
        same = np.flatnonzero(self._hashes[1:] == self._hashes[:-1])
        return self._order[same], self._order[same + 1]


def _plain(names: pl.Series) -> pl.Series:
    """Drop what saving a file may change in an id: case, padding, and the `.0` of `12.0`."""
    text = pl.col("id").str.strip_chars().str.normalize("NFC").str.to_lowercase()
    number = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    maybe_thousands = text.str.contains(r"^\d{1,3}[.,]000$")  # 12.000 is 12 or 12000
    whole = (number == number.floor()) & (number.abs() < 1e15) & ~maybe_thousands
    plain = pl.when(whole).then(number.cast(pl.Int64, strict=False).cast(pl.String)).otherwise(text)
    return names.to_frame("id").select(plain).to_series()


def _series(names: Names) -> pl.Series:
    if isinstance(names, pl.Series):
        return names.cast(pl.String)
    return pl.Series(names.tolist() if isinstance(names, np.ndarray) else names, dtype=pl.String)
