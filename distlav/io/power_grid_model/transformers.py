"""power-grid-model's transformers, at their present taps and at every other."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Complexes, Floats
from distlav.grid.model import Branches, Buses
from distlav.grid.taps import TapSteps
from distlav.io.assembly import steps_of, tap_positions
from distlav.io.power_grid_model.dataset import Components, Dataset
from distlav.io.power_grid_model.sections import BASE_VA, ends, pi_sections


class _TapChangers:
    """What the position of the tap does to each transformer's ratings."""

    def __init__(self, transformers: Components, sides: int) -> None:
        self.transformers = transformers
        self.side = transformers.choice("tap_side", range(sides))
        lowest, highest = transformers.required("tap_min"), transformers.required("tap_max")
        nominal = transformers.optional("tap_nom", 0)
        position = transformers.optional("tap_pos", nominal)
        steps = np.clip(position, np.fmin(lowest, highest), np.fmax(lowest, highest)) - nominal
        self.volts = np.where(highest > lowest, steps, -steps) * transformers.required("tap_size")
        self.toward_max = steps * (highest - nominal) > 0
        span = np.where(self.toward_max, highest, lowest) - nominal
        self.share = np.where(span == 0, 0, steps / span)

    def voltage(self, side: int) -> Floats:
        return self.transformers.positive(f"u{side + 1}") + (self.side == side) * self.volts

    def rating(self, attribute: str) -> Floats:
        """Interpolate between the value at the nominal tap and that at the end of the range."""
        nominal = self.transformers.required(attribute)
        at_max, at_min = (
            self.transformers.optional(f"{attribute}_{end}", nominal) for end in ("max", "min")
        )
        return nominal + self.share * (np.where(self.toward_max, at_max, at_min) - nominal)


def _from_magnitude(magnitude: Floats, real: Floats) -> Complexes:
    """The complex number with this real part, whose imaginary part has the magnitude's sign."""
    return real + 1j * np.copysign(np.sqrt(np.maximum(magnitude**2 - real**2, 0)), magnitude)


def magnetising(transformers: Components, power: Floats, sequence: str = "") -> Complexes:
    """The shunt admittance times the square of the winding's voltage."""
    i0, p0 = (transformers.optional(n + sequence, transformers.required(n)) for n in ("i0", "p0"))
    return _from_magnitude(i0 * power, p0).conj()


def _shift(transformers: Components, clock: str) -> Complexes:
    return np.exp(1j * np.pi / 6 * transformers.choice(clock, range(-12, 13)))


def two_winding(dataset: Dataset, transformers: Components, rated: Floats) -> Branches:
    f, t = ends(dataset, transformers)
    taps, power = _TapChangers(transformers, sides=2), transformers.positive("sn")
    u_from, u_to = taps.voltage(0), taps.voltage(1)
    # |z| = uk u² / sn,  r = pk u² / sn²
    ohms = _from_magnitude(taps.rating("uk") / power, taps.rating("pk") / power**2) * u_to**2
    siemens = magnetising(transformers, power) / u_to**2
    tap = (u_from / rated[f]) / (u_to / rated[t]) * _shift(transformers, "clock")
    return pi_sections(dataset, transformers, rated, ohms, siemens, tap)


def three_winding(
    dataset: Dataset, transformers: Components, rated: Floats
) -> tuple[Buses, Branches]:
    """The star points, on the base of side 1, and each transformer's three windings in turn."""
    taps = _TapChangers(transformers, sides=3)
    node = np.array([dataset.node_of(transformers, f"node_{side}") for side in "123"])
    power = {side: transformers.positive(f"sn_{side}") for side in "123"}

    def star(rating: str, exponent: int) -> Floats:
        """Delta to star, z_1 = (z_12 + z_13 − z_23) / 2; a pair is rated on its smaller side."""
        opposite = [
            taps.rating(f"{rating}_{a}{b}") / np.minimum(power[a], power[b]) ** exponent
            for a, b in ("23", "13", "12")
        ]
        return np.sum(opposite, axis=0) / 2 - opposite

    off_nominal = np.array([taps.voltage(side) for side in range(3)]) / rated[node]
    impedance = _from_magnitude(star("uk", 1), star("pk", 2)) * BASE_VA * off_nominal[0] ** 2
    shunt, tap = np.zeros_like(impedance), (off_nominal / off_nominal[0]).astype(complex)
    shunt[0] = magnetising(transformers, power["1"]) / BASE_VA / off_nominal[0] ** 2 / 2
    tap[1:] /= [_shift(transformers, "clock_12"), _shift(transformers, "clock_13")]
    closed = np.array([transformers.status(f"status_{side}") for side in "123"])

    names = [f"{name} star" for name in transformers.id]
    stars = Buses.build(names, base_kv=rated[node[0]] / 1e3, passive=True, internal=True)
    return stars, Branches.build(
        transformers.id.repeat(3),
        node.T.ravel(),
        len(rated) + np.arange(len(transformers)).repeat(3),
        impedance.T.ravel(),
        shunt_from=shunt.T.ravel(),
        shunt_to=shunt.T.ravel(),
        tap=tap.T.ravel(),
        closed_from=closed.T.ravel(),
        transformer=True,
        rating_from=np.transpose(list(power.values())).ravel() / BASE_VA,
        rating_to=np.nan,
    )


def tap_steps(dataset: Dataset, transformers: Components, rated: Floats, first: int) -> TapSteps:
    """The steps of transformers of either kind, whose entries in the grid start at `first`."""
    row, position = tap_positions(
        transformers.required("tap_min"), transformers.required("tap_max")
    )
    moved = transformers.copies(row, "tap_pos", position)
    if transformers.name == "transformer":
        return steps_of(two_winding(dataset, moved, rated), row, position, first, legs=1)
    return steps_of(three_winding(dataset, moved, rated)[1], row, position, first, legs=3)
