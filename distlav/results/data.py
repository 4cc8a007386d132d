"""What a solve found, as plain data."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from distlav.areas.keys import Keys
from distlav.core.arrays import Complexes, Floats, Ints, Mask
from distlav.core.errors import DistlavError
from distlav.fit.log import Iteration
from distlav.grid.model import Grid
from distlav.meters.readings import Measurements, wrap_angles
from distlav.partition.model import Partition
from distlav.results.diagnoses import Diagnosis


@dataclass(frozen=True)
class ChiSquared:
    """The test of whether the meters in use fit the estimate as well as their sigmas promise."""

    statistic: float  # Σ (residual / sigma)²
    degrees_of_freedom: int
    p_value: float
    passed: bool


@dataclass(frozen=True)
class Summary:
    """The solve as a whole, the same on every rank."""

    converged: bool
    method: str
    ranks: int
    areas: int
    seed: int
    sweeps: int
    steps: int  # iterations other than sweeps
    seconds: float
    stage_seconds: dict[str, float]
    objective: float  # the method's own loss at the estimate
    chi_squared: ChiSquared
    buses: dict[str, int]  # count by status
    meters: dict[str, int]
    failure: str = ""  # why `converged` is false
    warm_start: bool = False  # true if the estimate grew from `start`, with no cold restart
    diagnoses: tuple[Diagnosis, ...] = ()


@dataclass(frozen=True, eq=False)
class BusEstimates:
    """One entry a bus. Rank 0 has every bus, in the grid's order; other ranks have their own."""

    position: Ints  # in the grid's buses
    voltage: Complexes  # per unit; NaN where unknown
    vm_sigma: Floats  # per unit
    va_sigma: Floats  # radians
    status: Ints  # of BusStatus
    # Buses of one `piece`, an observable island, are known relative to each other. A piece that no
    # meter ties to the reference is `unobservable`, yet its magnitudes and flows are known.
    piece: Ints  # a label, within an electrical island; −1 if in none
    voltage_in_piece: Complexes  # `voltage`, or in such a piece up to a common turn
    ground: Ints | None = None  # of a doubtful bus: its key in `Case.reasons`


@dataclass(frozen=True, eq=False)
class MeterVerdicts:
    """One entry a meter, in the readings' order and units."""

    estimate: Floats  # NaN where unknown
    normalised_residual: Floats  # over the residual's own standard deviation; NaN if it has none
    status: Ints  # of MeterStatus
    reason: Ints  # of Unused
    cause: Ints | None = None  # the position in `Case.causes` of what it has a part in, or −1


@dataclass(frozen=True, eq=False)
class MeterEstimates(MeterVerdicts):
    """The same beside the readings, from which the residuals follow when they are asked for."""

    readings: Measurements = field(kw_only=True, repr=False)

    @classmethod
    def of(cls, verdicts: MeterVerdicts, readings: Measurements) -> MeterEstimates:
        return cls(**vars(verdicts), readings=readings)

    @cached_property
    def residual(self) -> Floats:
        """Value minus estimate; angles wrap."""
        readings = self.readings
        with np.errstate(invalid="ignore"):
            return wrap_angles(readings.value - self.estimate, readings.kind, readings.scale)


@dataclass(frozen=True, eq=False)
class Case:
    """What was solved, and the verdict on each meter: of a whole grid, or of one area's."""

    grid: Grid
    readings: Measurements  # with this snapshot's values
    partition: Partition
    meters: MeterEstimates
    # (area, other area) -> standard deviations of the P and Q, in per unit, that leave the first
    # over its ties to the second. Filled when the solve is asked for `interchange`.
    interchange_sigma: dict[tuple[int, int], tuple[float, float]] = field(default_factory=dict)
    keys: Keys | None = None  # by which the solver knew its buses, branches and devices
    # (branches, 2 ends, 4): standard deviations of P, Q, |S| and |I|, in per unit. Filled likewise.
    flow_sigma: Floats | None = None
    area: int | None = None  # whose case this is; its grid also has the far ends of its ties
    causes: tuple[str, ...] = ()  # such as "branch 7 open"; `grid` is corrected for them
    reasons: dict[int, str] = field(default_factory=dict)

    @property
    def listed(self) -> Mask:
        """The buses that results speak of: no far ends, and none that a reader made."""
        named = ~self.grid.buses.internal
        return named if self.area is None else named & (self.partition.area == self.area)

    @property
    def listed_areas(self) -> Ints:
        return np.arange(len(self.partition)) if self.area is None else np.array([self.area])


@dataclass(frozen=True, eq=False)
class Start:
    """What a solve takes over from the one before."""

    voltage: Complexes
    diagnoses: tuple[Diagnosis, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """An estimate of the grid's state, with what can be trusted in it."""

    summary: Summary
    history: tuple[Iteration, ...]
    buses: BusEstimates
    case: Case | None

    @property
    def converged(self) -> bool:
        return self.summary.converged

    @property
    def diagnoses(self) -> tuple[Diagnosis, ...]:
        """The causes other than lone bad meters, as in `diagnoses.csv`."""
        return self.summary.diagnoses

    @property
    def voltage(self) -> Complexes:
        """Complex voltages, per unit, in the grid file's bus order; NaN where unknown."""
        return self.buses.voltage

    def __repr__(self) -> str:
        summary = self.summary
        outcome = "converged" if self.converged else "not converged"
        return (
            f"<Result: {outcome}, {sum(summary.buses.values()):,} buses, "
            f"{summary.meters.get('bad', 0):,} of {sum(summary.meters.values()):,} meters bad>"
        )

    def whole_case(self) -> Case:
        """Return `case`, or explain why this rank has none."""
        if self.case is None:
            raise DistlavError("Only rank 0 holds the whole result. Ask for it there.")
        return self.case
