"""Find the buses and branches that meters name, a whole column at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from distlav.core.arrays import Ints, Mask, Texts
from distlav.core.errors import name_some
from distlav.grid.model import Grid
from distlav.grid.phases import first_of_run
from distlav.meters.ids import NOT_FOUND, IdIndex, plain_id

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
        self.grid, branches, first = grid, grid.branches, grid.buses.first_conductor
        # With phases, a bus is found as its first conductor, and an element as any of its branches.
        self._from_bus, self._to_bus = first[branches.from_bus], first[branches.to_bus]

    def buses(self, ids: Names) -> Located:
        """The position of each bus."""
        names = _series(ids)

        def explain(row: int) -> tuple[str, str]:
            if not names[row]:
                return "the bus is missing", "Give the bus's id"
            known = _first_ids(self.grid.buses.id)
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
            touches = (self._from_bus[entry] == at) | (self._to_bus[entry] == at)
            position[known[touches]] = entry[touches]
            matches[known[touches]] += 1
            entry = self._branch_index.following[entry]
            more = entry != NOT_FOUND
            known, entry, at = known[more], entry[more], at[more]
        if self.grid.multiphase:
            position[matches > 0], matches = first[matches > 0], matches.clip(max=1)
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
            joined = " and ".join(
                dict.fromkeys(self.grid.buses.id[ends[~self.grid.buses.internal[ends]]])
            )
            problem = f"branch {name} joins buses {joined}, and has no end at bus {here}"
            return problem, "Give the bus where the meter sits, or correct the branch"

        return Located(position, explain)

    def whole_branches(self, ids: Names, windings: Mask) -> Located:
        """The position of each branch by its id alone.

        Where `windings` allows, the first winding stands for a three-winding transformer.
        """
        names, branches = _series(ids), self.grid.branches
        first = self._branch_index.find(names)
        known = np.flatnonzero(first != NOT_FOUND)
        several = known[self._branch_index.following[first[known]] != NOT_FOUND]
        star = self.grid.buses.internal[branches.to_bus[first[several]]]
        position = first.copy()
        position[several[~(star & windings[several] | self.grid.multiphase)]] = NOT_FOUND

        def explain(row: int) -> tuple[str, str]:
            if first[row] != NOT_FOUND:
                return f"several windings or branches have the id {names[row]}", "Give the bus too"
            remedy = f"Use the grid file's own branch ids, such as {_first_ids(branches.id)}"
            return f"the grid has no branch {names[row]!r:.60}", remedy

        return Located(position, explain)

    def branches_between(self, bus: Ints, to_bus: Ints, circuit: Names | None = None) -> Located:
        """The position of the branch, or the winding, that leaves `bus` for `to_bus`.

        An empty circuit will do where there is only one. Where the grid has no circuit ids,
        parallel branches count from 1 in the file's order.
        """
        circuits = pl.repeat("", len(bus), eager=True) if circuit is None else _series(circuit)
        pair = self._pair(bus, to_bus)
        wanted = pl.DataFrame({"pair": pair, "circuit": plain_id(circuits.fill_null(""))})
        found = wanted.join(self._unambiguous, ["pair", "circuit"], "left", maintain_order="left")

        def explain(row: int) -> tuple[str, str]:
            ids = self.grid.buses.id
            between = f"buses {ids[bus[row]]} and {ids[to_bus[row]]}"
            links = self._links.filter(pl.col("pair") == pair[row])
            offered = links["label"].to_list()
            if not offered:
                return f"no branch joins {between}", self._offer_branches(bus[row])
            parallel = self.grid.branches.id[links["branch"].to_numpy()].tolist()
            remedy = f"Give `branch` as one of {name_some(parallel)}"
            if plain_id(links["label"]).is_unique().all():
                remedy = f"Give `circuit` as one of {name_some(offered)}, or give the `branch` id"
            else:
                remedy += ", since the grid file gives some of them the same circuit"
            if circuits[row]:
                return (
                    f"no single branch between {between} is circuit {circuits[row]!r:.60}",
                    remedy,
                )
            return f"{len(offered)} parallel branches join {between}", remedy

        return Located(found["branch"].fill_null(NOT_FOUND).to_numpy(writable=True), explain)

    def _offer_branches(self, bus: int) -> str:
        branches = self.grid.branches
        here = [*dict.fromkeys(branches.id[(self._from_bus == bus) | (self._to_bus == bus)])]
        if not here:
            return f"Check the bus: no branch ends at bus {self.grid.buses.id[bus]}"
        return f"Use one of the branches at bus {self.grid.buses.id[bus]}: {name_some(here)}"

    def _pair(self, bus: Ints, to_bus: Ints) -> Ints:
        pair = np.asarray(bus, np.int64) * len(self.grid.buses) + to_bus
        return np.where((bus < 0) | (to_bus < 0), NOT_FOUND, pair)

    @cached_property
    def _bus_index(self) -> IdIndex:
        return IdIndex(_series(self.grid.buses.id))

    @cached_property
    def _branch_index(self) -> IdIndex:
        return IdIndex(_series(self.grid.branches.id))

    @cached_property
    def _links(self) -> pl.DataFrame:
        """Each way from one bus to the next, with the branch that it starts on."""
        branches = self.grid.branches
        bus = np.append(self._from_bus, self._to_bus)
        far = np.append(self._to_bus, self._from_bus)
        element = first_of_run(branches.id) if self.grid.multiphase else np.arange(len(branches))
        number = np.tile(element.astype(np.int32), 2)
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
        named = self._links.select("pair", "branch", circuit=plain_id(self._links["label"]))
        keys = pl.concat([named, named.with_columns(circuit=pl.lit(""))])
        return keys.unique(["pair", "circuit"], keep="none")


def _series(names: Names) -> pl.Series:
    if isinstance(names, pl.Series):
        return names.cast(pl.String)
    return pl.Series(names.tolist() if isinstance(names, np.ndarray) else names, dtype=pl.String)


def _first_ids(ids: Texts) -> str:
    """Each conductor of a bus or a branch has its id."""
    return name_some(list(dict.fromkeys(ids[:30].tolist()))[:3])
