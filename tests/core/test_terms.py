"""Sites whose voltage is not that of one node, against dense Hermitian forms."""

from types import SimpleNamespace

import numpy as np
import pytest

from distlav.meters.sites import MAGNITUDE, POWER, Role, Sites
from distlav.solvers.stochastic import update
from distlav.sweeps.batches import Batches

NODES = 5
RNG = np.random.default_rng(0)
V, *ROWS = RNG.normal(size=(7, NODES)) + 1j * RNG.normal(size=(7, NODES))
PAIR = np.array([1, -1, 0, 0, 0]) + 0j
CASES = {
    "delta": (POWER, [(PAIR, ROWS[0])]),
    "total": (POWER, list(zip(ROWS[:3], ROWS[3:], strict=True))),
    "between phases": (MAGNITUDE, [(PAIR / 3**0.5, PAIR / 3**0.5)]),
}


def site_of(case):
    form, terms = CASES[case]
    factors = np.ascontiguousarray(np.transpose(terms, (2, 0, 1)))
    columns = np.array([[form], [Role.FLOW], [NODES]])
    return Sites.build(*columns, np.arange(NODES), terms[0][1], factors=factors)


def quantity(case, v):
    form, terms = CASES[case]
    power = sum((d @ v) * np.conj(c @ v) for d, c in terms)
    return np.array([power.real, power.imag] if form == POWER else [abs(power) ** 0.5, 0])


def hermitian(case, slot):
    form = sum(np.outer(d.conj(), 1j**slot * c) for d, c in CASES[case][1])
    return (form + form.conj().T) / 2


def evaluate(sites):
    out, blocks = np.zeros((len(sites), 2)), np.ones((len(sites.node), 4))
    sites.evaluate(V, 0 * out, np.zeros(len(sites)), out, blocks)
    return out, blocks.reshape(-1, 2, 2)


@pytest.mark.parametrize("case", CASES)
def test_values_and_jacobians_survive_concatenation_and_selection(case):
    sites = Sites.concatenate([*map(site_of, CASES)]).select([list(CASES).index(case)])
    (out,), blocks = evaluate(sites)
    np.testing.assert_allclose(out, quantity(case, V))
    slots = 2 if sites.form[0] == POWER else 1
    for column, step in enumerate(1e-6 * np.kron(np.eye(NODES), [[1], [1j]])):
        slope = (quantity(case, V * np.exp(step)) - quantity(case, V * np.exp(-step))) / 2e-6
        np.testing.assert_allclose(
            blocks[column // 2, :slots, column % 2], slope[:slots], atol=1e-6
        )


def test_the_norm_is_the_forms_and_bounds_a_totals():
    for slot in range(2):
        delta, total = (np.linalg.norm(hermitian(case, slot), 2) for case in ("delta", "total"))
        assert site_of("delta").norm[0, slot] == pytest.approx(delta)
        assert total <= site_of("total").norm[0, slot] <= 3 * total


@pytest.mark.parametrize("step", [1e-3, 10.0])
@pytest.mark.parametrize(("case", "slot"), [*((c, 0) for c in CASES), ("delta", 1), ("total", 1)])
def test_both_kinds_of_sweep_take_the_papers_step(case, slot, step):
    sites, value, weight = site_of(case), np.full((1, 2), 0.7), np.eye(2)[[slot]]
    form, limit = hermitian(case, slot), step / sites.norm[0, slot]
    residual = 0.7 ** (1 if sites.form[0] == POWER else 2) - np.vdot(V, form @ V).real
    gradient = 2 * form @ V
    expected = V + np.clip(residual / np.vdot(gradient, gradient).real, -limit, limit) * gradient

    one_by_one, batched = V.copy(), V.copy()
    update(sites, value, weight, np.array([slot]), np.array([step]), one_by_one)
    shard = SimpleNamespace(sites=sites, filled=weight > 0, site_slices=[slice(0, 1)], size=5)
    batches = Batches(shard)
    batches.load(value, weight)
    batches.sweep(batched, np.array([0]), np.array([step]))
    np.testing.assert_allclose([one_by_one, batched], [expected, expected], atol=1e-12)
