"""How a branch's fault changes the rows that hold its admittances."""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Complexes, Floats, Ints
from distlav.core.kernels import inlined, kernel, lean_kernel
from distlav.meters.rows import POWER, SiteRows

OPEN, CLOSED, TAP, SHIFT, REACTANCE = range(5)  # of `Fault`, for kernels


# A branch end's share in a site's row. `near` and `far` count from the site's first entry.
TERM = np.dtype(
    [
        *((name, np.int64) for name in ("site", "key", "near", "far")),
        *((name, complex) for name in ("impedance", "shunt", "tap", "own", "mutual")),
        *((name, bool) for name in ("at_from", "conducting", "transformer")),
    ],
    align=True,
)


@inlined
def _squared(z: complex) -> float:
    return z.real**2 + z.imag**2


@inlined
def _inverse(z: complex) -> complex:
    return z.conjugate() * (1 / _squared(z))


@inlined
def _admittances(term: np.void, fault: int, size: float) -> tuple[complex, complex]:
    """The end's own and mutual admittance, as in `grid.admittance.two_ports`."""
    impedance, tap = term["impedance"], term["tap"]
    if fault == TAP:
        tap *= np.exp(size)
    elif fault == SHIFT:
        tap *= complex(np.cos(size), np.sin(size))
    elif fault == REACTANCE:
        impedance = complex(impedance.real, impedance.imag * np.exp(size))
    series, ratio = _inverse(impedance), _inverse(tap)
    if term["at_from"]:
        return (series + term["shunt"]) * _squared(ratio), -series * ratio.conjugate()
    return series + term["shunt"], -series * ratio


@lean_kernel
def add_fault(
    terms: np.ndarray, fault: int, size: float, start: Ints, coefficient: Complexes
) -> None:
    """Correct the sites' coefficients for one fault, given the terms of its branch."""
    for term in terms:
        own, mutual = (0j, 0j) if fault == OPEN else _admittances(term, fault, size)
        near, far = own - term["own"], mutual - term["mutual"]
        for entry, change in ((term["near"], near), (term["far"], far)):
            total = coefficient[start[term["site"]] + entry] + change
            # An open branch must leave a true zero, which observability goes by.
            rounding = abs(total.real) + abs(total.imag) < 1e-14 * (
                abs(change.real) + abs(change.imag)
            )
            coefficient[start[term["site"]] + entry] = 0 if rounding else total


@inlined
def current_slope(term: np.void, fault: int, size: float, near: complex, far: complex) -> complex:
    """∂i/∂θ for the current i = own v[near] + mutual v[far] that enters the branch at an end."""
    own, mutual = _admittances(term, fault if size else CLOSED, size)
    if fault == TAP:
        return -mutual * far - 2 * term["at_from"] * own * near
    if fault == SHIFT:
        return (1j if term["at_from"] else -1j) * mutual * far
    # The series current is y u, and dy = −y² dz with dz = j x dθ.
    reactance = term["impedance"].imag * (np.exp(size) if size else 1.0)
    shunt = term["shunt"] * (1 / _squared(term["tap"]) if term["at_from"] else 1.0)
    by_size = -1j * reactance * _inverse(complex(term["impedance"].real, reactance))
    return ((own - shunt) * near + mutual * far) * by_size


@kernel
def derivative(
    rows: SiteRows,
    voltage: Complexes,
    value: Floats,
    predicted: Floats,
    linear: Floats,
    terms: np.ndarray,
    fault: int,
    size: float,
) -> Floats:
    """∂h/∂θ at each term's site. The readings are as in `Sites.evaluate`."""
    slope, form, start, node = np.empty((len(terms), 2)), rows.form, rows.start, rows.node
    for k in range(len(terms)):
        term, s = terms[k], terms[k]["site"]
        near, far = voltage[node[start[s] + term["near"]]], voltage[node[start[s] + term["far"]]]
        change = current_slope(term, fault, size, near, far)
        if form[s] == POWER:
            change = near * change.conjugate()
        else:  # d|i| + j |i| d arg i = exp(−j arg i) di
            angle, length = (
                (value[s, 1], linear[s]) if linear[s] > 0 else (predicted[s, 1], predicted[s, 0])
            )
            change *= complex(np.cos(angle), -np.sin(angle))
            change = complex(change.real, change.imag / max(length, 1e-12))
        slope[k, 0], slope[k, 1] = change.real, change.imag
    return slope
