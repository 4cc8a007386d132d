"""The update for a quadratic meter whose voltage is not that of one node."""

from __future__ import annotations

from distlav.core.arrays import Complexes
from distlav.core.kernels import kernel
from distlav.meters.rows import POWER, SiteRows, term_at


@kernel
def update_by_terms(
    rows: SiteRows, s: int, slot: int, reading: float, limit: float, v: Complexes
) -> None:
    """v ← v + clip(r / ‖g‖², ±limit) g, for a meter that reads Σ Re(conj(d · v) (c · v))."""
    first, end, factors = rows.start[s], rows.start[s + 1], rows.factors
    turn = 1j if slot else 1 + 0j  # Q's row is j times P's
    residual = reading if rows.form[s] == POWER else reading * abs(reading)
    g = 0 * rows.coefficient[first:end]
    for term in range(rows.terms[s]):
        u, i = term_at(rows.node, factors, first, end, term, v)
        residual -= (u.conjugate() * turn * i).real
        for k in range(first, end):
            d, c = factors[k, term, 0], turn * factors[k, term, 1]
            g[k - first] += u * c.conjugate() + turn * i * d.conjugate()
    size = 1e-300
    for entry in g:
        size += entry.real**2 + entry.imag**2
    t = min(max(residual / size, -limit), limit)
    for k in range(first, end):
        v[rows.node[k]] += t * g[k - first]
