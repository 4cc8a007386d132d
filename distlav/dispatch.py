"""Rank 0's side of an estimator: the whole case, dealt out to the ranks and put together again."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distlav.core.arrays import Complexes, Floats, Ints
from distlav.core.errors import DistlavError, name_some
from distlav.core.kernels import kernel
from distlav.core.verdicts import BusStatus, MeterStatus, Unused
from distlav.grid.model import Grid
from distlav.grid.topology import NO_NODE, Topology
from distlav.meters.readings import SWITCHED_OFF, Kind, Measurements
from distlav.meters.wiring import ZERO_INJECTION, wire
from distlav.observability.pieces import UNKNOWN
from distlav.parallel.layout import Layout
from distlav.partition.metis import partition_grid
from distlav.partition.model import Partition
from distlav.results.data import BusEstimates, Estimate, MeterEstimates
from distlav.screening.assessment import NodeVerdicts, SlotVerdicts


class Dispatcher:
    """The only holder of anything of the whole grid's size."""

    def __init__(
        self,
        grid: Grid,
        readings: Measurements,
        areas: int | Partition,
        *,
        ranks: int,
        seed: int,
        zero_injections: bool,
        distributed: bool,
    ) -> None:
        _check_case(grid, readings)
        self.grid, self.readings = grid, readings
        self.topology = topology = Topology.of(grid)
        if isinstance(areas, Partition):
            self.partition = _respect_switches(areas, grid, topology)
        else:
            self.partition = partition_grid(grid, areas, readings, seed, topology)
        self._wiring = wiring = wire(grid, topology, readings, zero_injections)
        self.zero_injection_buses, self._unused = wiring.zero_injection_buses, wiring.unused
        area, count = self.partition.area * distributed, len(self.partition) if distributed else 1
        self._layout = layout = Layout(topology, wiring, area, count, ranks)
        self.leaves, self.leaf_of_node = layout.leaves, layout.owner
        self._no_load_angles = topology.no_load_angles(grid)
        self._addresses = layout.addresses
        self._node_of_start = [
            wiring.host[address.node].astype(np.int32) for address in layout.addresses
        ]
        self._meter = [wiring.meter[address.site] for address in layout.addresses]
        self._site_bus = [wiring.bus[address.site].astype(np.int32) for address in layout.addresses]
        self.own_buses = [self._own_buses(rank) for rank in range(ranks)]
        self._counted: list[Ints] = [np.zeros(0, int)] * ranks
        self._is_angle = np.flatnonzero((readings.kind == Kind.VA) | (readings.kind == Kind.IA))

    def shard_fields(self, rank: int) -> dict[str, Any]:
        """What a rank needs. Call it for rank 0 last: that lets go of the whole grid's rows."""
        fields = self._layout.shard_fields(rank, self._no_load_angles)
        self._counted[rank] = np.where(fields["counted"][:, None], self._meter[rank], -1).clip(-1)
        if rank == 0:
            del self._layout, self._wiring, self._addresses
        return fields

    def snapshot(self, values: ArrayLike | None, sigmas: ArrayLike | None) -> Measurements:
        """The readings, with other values or sigmas if given."""
        changes: dict[str, Any] = {}
        for name, given in (("value", values), ("sigma", sigmas)):
            if given is not None:
                changes[name] = _one_number_each(given, len(self.readings), name)
        readings = dataclasses.replace(self.readings, **changes)
        wrong = np.flatnonzero(~(readings.sigma >= 0) & ~np.isnan(readings.value))
        if len(wrong):
            raise DistlavError(
                f"the sigma of meter {name_some(readings.ids(wrong).tolist())} is negative or "
                "missing. Give a standard deviation, 0 if it is exact, or inf to switch it off."
            )
        return readings

    def per_unit(self, readings: Measurements) -> list[Floats]:
        """For each rank, the values and the sigmas of its slots."""
        columns = (
            np.ascontiguousarray(c, float) for c in (readings.value, readings.sigma, readings.scale)
        )
        value, sigma, scale = columns
        return [
            _per_unit(meter.ravel(), value, sigma, scale).reshape(2, -1, 2) for meter in self._meter
        ]

    def start_voltages(self, start: Estimate | ArrayLike) -> list[Complexes]:
        """For each rank, its nodes' voltages in an earlier result, matched by bus id."""
        buses = self.grid.buses
        if isinstance(start, Estimate):
            voltage, earlier = start.voltage, start.whole_case().grid.buses
            if earlier is not buses:
                found = [earlier.position.get(bus, -1) for bus in buses.id.tolist()]
                voltage = np.append(voltage, np.nan)[found]
        else:
            voltage = _one_number_each(start, len(buses), "start voltage", complex)
        at_node = voltage[self.topology.first_bus]
        return [at_node[node] for node in self._node_of_start]

    def bus_estimates(self, parts: list[NodeVerdicts]) -> BusEstimates:
        size = len(self.grid.buses)
        whole = NodeVerdicts(
            np.full(size, np.nan, complex),
            np.full((size, 2), np.nan),
            np.full(size, UNKNOWN),
            np.full(size, BusStatus.ISOLATED, np.uint8),
        )
        for (bus, node), part in zip(self.own_buses, parts, strict=True):
            for into, source in zip(vars(whole).values(), vars(part).values(), strict=True):
                into[bus] = source.take(node, axis=0)
        return bus_estimates(np.arange(size), slice(None), whole)

    def meter_estimates(self, readings: Measurements, parts: list[SlotVerdicts]) -> MeterEstimates:
        size = len(readings)
        estimate, normalised = np.full(size, np.nan), np.full(size, np.nan)
        status = np.full(size, MeterStatus.UNUSED, np.uint8)
        for meter, part in zip(self._counted, parts, strict=True):
            for into, source in zip(
                (estimate, normalised, status), vars(part).values(), strict=True
            ):
                _place(into, meter.ravel(), source.ravel())
        np.negative(normalised, out=normalised, where=readings.scale < 0)

        reason, unused = self._unused.copy(), np.flatnonzero(status == MeterStatus.UNUSED)
        estimate[unused[reason[unused] == Unused.BRANCH_IS_OPEN]] = 0
        reason[unused[reason[unused] == Unused.USED]] = Unused.BUS_IS_UNOBSERVABLE
        off = readings.sigma[unused] * abs(readings.scale[unused]) >= SWITCHED_OFF
        reason[unused[off]] = Unused.SWITCHED_OFF
        reason[unused[np.isnan(readings.value[unused])]] = Unused.DID_NOT_REPORT

        estimate /= readings.scale
        residual = readings.value - estimate
        angles, scale = self._is_angle, readings.scale[self._is_angle]
        for array in (estimate, residual):
            array[angles] = np.angle(np.exp(1j * scale * array[angles])) / scale
        return MeterEstimates(estimate, residual, normalised, status, reason)

    def name_slots(self, slots: Sequence[Ints]) -> str:
        """Name some slots of each rank, by their meters or as zero injections."""
        names: list[str] = []
        for meter, bus, slot in zip(self._meter, self._site_bus, slots, strict=True):
            held = meter.ravel()[slot]
            names += self.readings.ids(np.sort(held[held >= 0])).tolist()
            idle = self.grid.buses.id[np.unique(bus[slot[held < 0] // 2])]
            names += [f"the zero injection at bus {name}" for name in idle]
        return name_some(names)

    def _own_buses(self, rank: int) -> tuple[Ints, Ints]:
        """The buses that a rank owns, and their local nodes."""
        local = np.full(len(self.leaf_of_node) + 1, NO_NODE)
        owned = np.flatnonzero(self._layout.owned(rank))
        local[self._addresses[rank].node[owned]] = owned
        node = local[self.topology.node]
        return np.flatnonzero(node != NO_NODE), node[node != NO_NODE]


def bus_estimates(position: Ints, node: Ints | slice, verdicts: NodeVerdicts) -> BusEstimates:
    voltage, sigma, piece, status = (array[node] for array in vars(verdicts).values())
    placed = status <= BusStatus.DOUBTFUL
    return BusEstimates(
        position=position,
        voltage=np.where(placed, voltage, np.nan),
        vm_sigma=np.where(piece == UNKNOWN, np.nan, sigma[:, 0]),
        va_sigma=np.where(placed, sigma[:, 1], np.nan),
        status=status,
        piece=piece,
        voltage_in_piece=voltage,
    )


@kernel
def _per_unit(meter: Ints, value: Floats, sigma: Floats, scale: Floats) -> Floats:
    table = np.empty((2, len(meter)))
    for slot, m in enumerate(meter):
        if m >= 0:
            table[0, slot], table[1, slot] = value[m] * scale[m], sigma[m] * abs(scale[m])
        else:
            table[0, slot], table[1, slot] = (0.0, 0.0) if m == ZERO_INJECTION else (np.nan, np.inf)
    return table


@kernel
def _place(of_meters: np.ndarray, meter: Ints, of_slots: np.ndarray) -> None:
    for slot, m in enumerate(meter):
        if m >= 0:
            of_meters[m] = of_slots[slot]


def _check_case(grid: Grid, readings: Measurements) -> None:
    if not isinstance(grid, Grid) or not isinstance(readings, Measurements):
        raise DistlavError(
            "rank 0 needs a grid and its readings. Pass what `read_grid` and "
            "`read_measurements` return."
        )
    columns = readings.bus, readings.branch, readings.value, readings.sigma, readings.scale
    if any(np.shape(column) != (len(readings),) for column in columns):
        raise DistlavError("the readings' columns differ in length. Give one entry a meter.")
    unscaled = np.flatnonzero(~np.isfinite(readings.scale) | (readings.scale == 0))
    if len(unscaled):
        raise DistlavError(
            f"meter {name_some(readings.ids(unscaled).tolist())} has no scale to per unit. "
            "Give one, or for a current in kA the base kV of its bus."
        )
    branches = grid.branches
    fits = ((readings.bus >= 0) & (readings.bus < len(grid.buses))).all()
    fits &= (readings.branch < len(branches)).all()
    if fits:
        flows = readings.branch >= 0
        bus, branch = readings.bus[flows], readings.branch[flows]
        fits = ((branches.from_bus[branch] == bus) | (branches.to_bus[branch] == bus)).all()
    if not fits:
        raise DistlavError(
            f"the readings belong to another grid. Read them again with {grid.name}."
        )


def _respect_switches(partition: Partition, grid: Grid, topology: Topology) -> Partition:
    """Buses joined by a closed switch go to the first one's area."""
    if len(partition.area) != len(grid.buses):
        raise DistlavError(
            f"the partition belongs to another grid. Read it again with {grid.name}."
        )
    if ((partition.area < 0) | (partition.area >= len(partition))).any():
        raise DistlavError("the partition has areas without names. Give a name for each.")
    area, joined = partition.area.copy(), topology.node != NO_NODE
    area[joined] = area[topology.first_bus[topology.node[joined]]]
    return Partition(area, partition.names)


def _one_number_each(given: ArrayLike, size: int, name: str, kind: type = float) -> np.ndarray:
    try:
        numbers: np.ndarray = np.array(given, kind)
    except (TypeError, ValueError) as error:
        raise DistlavError(f"each {name} must be a number, or NaN: {error}.") from None
    if numbers.shape != (size,):
        raise DistlavError(
            f"got {name}s of shape {numbers.shape}. Give {size:,} of them, in order."
        )
    return numbers
