"""What a site reads, and how that changes with the voltages: the compiled side of `Sites`.

A site is a complex quantity that up to two meters read, made from sparse rows c and d whose first
entry is at the node a where the meters sit. Its two slots hold those meters:

    form        quantity               slot 0    slot 1
    MAGNITUDE   d · v                  |v|       empty
    VOLTAGE     d · v                  |v|       arg v
    POWER       (d · v) conj(c · v)    P         Q
    CURRENT     c · v                  |i|       arg i

Mostly d · v is just v[a]. Such a site has no *terms*, and stores c alone. Any other stores d and
c in `factors`: one term for a delta pair, and one for each phase of a total, which is their sum.
A voltage's term has c = d.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distlav.core import simd
from distlav.core.arrays import Complexes, Floats, Ints
from distlav.core.kernels import inlined, kernel, lean_kernel

MAGNITUDE, VOLTAGE, POWER, CURRENT = range(4)


class SiteRows(NamedTuple):
    """The arrays of `Sites` that kernels need."""

    form: Ints
    terms: Ints
    start: Ints
    node: Ints
    coefficient: Complexes
    factors: Complexes


@kernel
def norms(rows: SiteRows) -> Floats:
    """‖H‖₂ for a power vᴴ H v, and for a total the sum over its terms; else ‖c‖."""
    form, terms, start, _, coefficient, factors = rows
    norm = np.zeros((len(form), 2))
    for s in range(len(form)):
        own, rest = coefficient[start[s]], 0.0
        for k in range(start[s] + 1, start[s + 1]):
            rest += coefficient[k].real ** 2 + coefficient[k].imag ** 2
        if form[s] != POWER:
            norm[s, 0] = norm[s, 1] = np.sqrt(own.real**2 + own.imag**2 + rest)
        elif terms[s] == 0:
            _add_norm(norm, s, own, rest)
        else:
            for term in range(terms[s]):
                own, dd, cc = 0j, 0.0, 0.0
                for k in range(start[s], start[s + 1]):
                    d, c = factors[k, term, 0], factors[k, term, 1]
                    own, dd, cc = own + d.conjugate() * c, dd + abs(d) ** 2, cc + abs(c) ** 2
                _add_norm(norm, s, own, max(dd * cc - abs(own) ** 2, 0.0))
    return norm


@inlined
def _add_norm(norm: Floats, s: int, own: complex, rest: float) -> None:
    # ‖H‖₂ = (|Re γ| + √((Re γ)² + ‖d‖² ‖c‖² − |γ|²)) / 2, γ = dᴴc, with j c in place of c for Q
    norm[s, 0] += (abs(own.real) + np.sqrt(own.real**2 + rest)) / 2
    norm[s, 1] += (abs(own.imag) + np.sqrt(own.imag**2 + rest)) / 2


@inlined
def _set_block(jacobian: Floats, k: int, a: float, b: float, c: float, d: float) -> None:
    simd.store(jacobian, k, simd.vector(a, b, c, d))


@inlined
def _angle_near(phasor: complex, reading: float) -> float:
    turned = phasor * complex(np.cos(reading), -np.sin(reading))
    return reading + np.arctan2(turned.imag, turned.real)


@inlined
def term_at(
    node: Ints, factors: Complexes, first: int, end: int, term: int, v: Complexes
) -> tuple[complex, complex]:
    """d · v and c · v, for a term of the site with the entries from `first` to `end`."""
    voltage = current = 0j
    for k in range(first, end):
        voltage += factors[k, term, 0] * v[node[k]]
        current += factors[k, term, 1] * v[node[k]]
    return voltage, current


@lean_kernel
def _power_of_terms(
    node: Ints, factors: Complexes, first: int, end: int, terms: int, v: Complexes, jacobian: Floats
) -> complex:
    # With u = d · v and i = c · v:  dS = Σ conj(i) d[k] v[k] δ[k] + u conj(c[k] v[k] δ[k])
    power = 0j
    for k in range(first, end):
        _set_block(jacobian, k, 0.0, 0.0, 0.0, 0.0)
    for term in range(terms):
        u, i = term_at(node, factors, first, end, term, v)
        power += u * i.conjugate()
        for k in range(first, end):
            by_voltage = i.conjugate() * factors[k, term, 0] * v[node[k]]
            by_current = u * (factors[k, term, 1] * v[node[k]]).conjugate()
            along, across = by_voltage + by_current, by_voltage - by_current
            jacobian[k, 0] += along.real
            jacobian[k, 1] -= across.imag
            jacobian[k, 2] += along.imag
            jacobian[k, 3] += across.real
    return power


@lean_kernel
def evaluate_range(
    rows: SiteRows,
    first_site: int,
    end_site: int,
    v: Complexes,
    value: Floats,
    linear: Floats,
    out: Floats,
    jacobian: Floats,
) -> None:
    """`Sites.evaluate` for a run of sites. The arrays are those of all sites and entries."""
    # A step is v ← v exp(δ), so dv = v δ with δ = d log|v| + j d arg v.
    form, terms, start, node, coefficient, factors = rows
    for s in range(np.uint32(first_site), np.uint32(end_site)):
        first, end = start[s], start[s + np.uint32(1)]
        here = v[node[first]]
        if form[s] == POWER and terms[s] == 0:
            # S = Σ t[k], t[k] = v[a] conj(c[k] v[k]);  dS = S δ[a] + Σ t[k] conj(δ[k])
            own = (here.real**2 + here.imag**2) * coefficient[first].conjugate()
            power = own
            for k in range(first + np.uint64(1), end):
                simd.keep_rolled()
                t = here * (coefficient[k] * v[node[k]]).conjugate()
                _set_block(jacobian, k, t.real, t.imag, t.imag, -t.real)
                power += t
            along, across = power + own, power - own
            _set_block(jacobian, first, along.real, -across.imag, along.imag, across.real)
            out[s, 0], out[s, 1] = power.real, power.imag
        elif form[s] == POWER:
            power = _power_of_terms(node, factors, first, end, terms[s], v, jacobian)
            out[s, 0], out[s, 1] = power.real, power.imag
        elif form[s] == CURRENT or terms[s]:
            phasor = 0j
            for k in range(first, end):
                phasor += coefficient[k] * v[node[k]]
            size = linear[s] if form[s] == CURRENT else 0.0
            if size > 0:
                back = complex(np.cos(value[s, 1]), -np.sin(value[s, 1]))
                out[s, 0] = (phasor * back).real
                out[s, 1] = value[s, 1] + (phasor * back).imag / size
            else:
                size = max(abs(phasor), 1e-12)
                back = phasor.conjugate() * (1 / size)
                out[s, 0] = abs(phasor)
                out[s, 1] = 0.0 if form[s] == MAGNITUDE else _angle_near(phasor, value[s, 1])
            # d|i| + j |i| d arg i = exp(−j arg i) Σ c[k] v[k] δ[k]
            for k in range(first, end):
                t = back * coefficient[k] * v[node[k]]
                _set_block(jacobian, k, t.real, -t.imag, t.imag / size, t.real / size)
        else:
            out[s, 0] = np.sqrt(here.real**2 + here.imag**2)
            out[s, 1] = _angle_near(here, value[s, 1]) if form[s] == VOLTAGE else 0.0
            _set_block(jacobian, first, out[s, 0], 0.0, 0.0, 1.0)
