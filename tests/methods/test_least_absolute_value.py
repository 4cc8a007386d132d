"""The paper's loss and its minimisers, against dense matrices H and SciPy's convex solvers."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, minimize

from distlav import DistlavWarning, Estimator, estimate, simulate
from distlav.grid.admittance import bus_admittance
from distlav.meters.readings import Kind
from distlav.meters.sites import POWER, Role, Sites
from distlav.simulation import SCADA, relative_error
from distlav.solvers.deterministic import Admm
from distlav.solvers.lp import least_absolute_step
from distlav.solvers.minibatch import Options, step_size
from distlav.solvers.stochastic import update
from distlav.sweeps.batches import Batches
from distlav.sweeps.colouring import colour_meters

PAPERS_GROUPS = [
    [(1, 2), (3, 4), (5, 6), (7, 9)],
    [(1, 5), (2, 4), (6, 11), (12, 13)],
    [(2, 3), (4, 5), (6, 12), (9, 14)],
    [(2, 5), (4, 7), (6, 13), (10, 11)],
    [(4, 9), (7, 8), (9, 10), (13, 14)],
]


def complex_normal(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def hermitian(row, at):
    """H, such that vᴴHv = Re(conj(v[at]) (row · v))."""
    half = np.outer(np.eye(len(row))[at], row)
    return (half + half.conj().T) / 2


def prox_by_slsqp(a, c, weight):
    """argmin Σ weight |Re(A w) − c| + ‖w‖² / 2, as a quadratic program with slacks."""
    real, (m, n) = np.hstack([a.real, -a.imag]), a.shape
    found = minimize(
        lambda x: x[: 2 * n] @ x[: 2 * n] / 2 + weight @ x[2 * n :],
        np.r_[np.zeros(2 * n), abs(c)],
        jac=lambda x: np.r_[x[: 2 * n], weight],
        constraints=LinearConstraint(
            np.block([[real, np.eye(m)], [-real, np.eye(m)]]), np.r_[c, -c]
        ),
        method="SLSQP",
        options={"ftol": 1e-14, "maxiter": 500},
    )
    return found.x[:n] + 1j * found.x[n : 2 * n]


@pytest.mark.parametrize("rho", [0.5, 3])
def test_admm_solves_a_subproblem(rho):
    rng = np.random.default_rng(0)
    a, c, weight = (
        complex_normal(rng, 12, 4) / 3,
        2 * rng.standard_normal(12),
        rng.uniform(1, 2, 12),
    )
    step = Admm(a.shape, rho).solve(sp.csr_array(a), c, weight, 3000)
    assert step == pytest.approx(prox_by_slsqp(a, c, weight), abs=1e-6)
    assert abs(step - prox_by_slsqp(a, c, weight / 2)).max() > 1e-2  # the threshold 1 / 2ρ


@pytest.mark.parametrize("slot", [0, 1], ids=["p", "q"])
@pytest.mark.parametrize("mu", [1e-2, 1e2], ids=["clipped", "whole"])
def test_the_closed_form_step_solves_its_subproblem(slot, mu):
    rng = np.random.default_rng(1)
    row, voltage, value = complex_normal(rng, 3), complex_normal(rng, 3), np.array([[2.0, -3.0]])
    h = hermitian(row * 1j**slot, 0)
    norm = np.linalg.norm(h, 2)
    residual = (value[0, slot] - (voltage.conj() @ h @ voltage).real) / norm
    gradient = 2 * voltage.conj() @ h / norm
    expected = voltage + prox_by_slsqp(gradient[None], np.array([residual]), np.array([mu]))

    sites = Sites.build(
        np.array([POWER]), np.array([Role.INJECTION]), np.array([3]), np.arange(3), row
    )
    update(sites, value, np.ones((1, 2)), np.array([slot]), np.array([mu]), voltage)
    assert voltage == pytest.approx(expected, abs=1e-7)


def test_a_linear_program_finds_the_weighted_median_within_its_radius():
    ones, c = sp.csr_array(np.ones((4, 1))), np.array([-3.0, 1.0, 2.0, 50.0])
    weight = np.array([1.0, 1.0, 1.0, 1.5])
    assert least_absolute_step(ones, c, weight, radius=9) == pytest.approx([2])
    assert least_absolute_step(ones, c, weight, radius=0.5) == pytest.approx([0.5])


def dense_loss(grid, readings, voltage, weights):
    """The paper's f(v), for readings of magnitudes and injections."""
    admittance, terms = bus_admittance(grid).toarray(), []
    values, sigmas = readings.value * readings.scale, readings.sigma * readings.scale
    for kind, bus, z, sigma in zip(readings.kind, readings.bus, values, sigmas, strict=True):
        if kind == Kind.VM:
            h, z, sigma = hermitian(np.eye(len(voltage))[bus], bus), z**2, 2 * sigma
        else:
            h = hermitian(admittance[bus] * (1 if kind == Kind.P else 1j), bus)
        scale = sigma if weights == "sigma" else np.linalg.norm(h, 2)
        terms.append(abs(voltage.conj() @ h @ voltage - z) / scale)
    return np.mean(terms)


@pytest.mark.parametrize("weights", ["norm", "sigma"])
def test_the_objective_is_the_papers_and_no_nearby_state_is_lower(case14, weights):
    readings = simulate(case14, types=("vm", "p", "q")).readings
    result = estimate(case14, readings, method="lp", weights=weights)
    least = dense_loss(case14, readings, result.voltage, weights)
    assert result.summary.objective == pytest.approx(least, rel=1e-9)
    nearby = result.voltage + 1e-6 * complex_normal(np.random.default_rng(0), 20, 14)
    assert min(dense_loss(case14, readings, v, weights) for v in nearby) > least


@pytest.mark.parametrize("weights", ["norm", "sigma"])
@pytest.mark.parametrize(
    ("method", "excess"),
    [("deterministic", 1e-5), ("irls", 1e-3), ("minibatch", 2e-2), ("stochastic", 0.3)],
)
def test_the_minimisers_reach_the_objective_of_the_linear_programs(case14, weights, method, excess):
    readings = simulate(case14).readings
    least = estimate(case14, readings, method="lp", weights=weights).summary.objective
    result = estimate(case14, readings, method=method, weights=weights)
    assert least * (1 - 1e-9) <= result.summary.objective <= least * (1 + excess)
    assert result.history[-1].objective == pytest.approx(result.summary.objective)


@pytest.mark.parametrize(
    ("method", "options", "error"),
    [
        ("deterministic", {"mu": 200, "multipliers": "reset", "max_iterations": 8}, 1e-15),
        ("minibatch", {"schedule": "constant", "mu": 0.8, "max_iterations": 66}, 4.28e-8),
        ("minibatch", {"schedule": "polynomial"}, 1e-7),
        ("stochastic", {"alpha": 1, "beta": 0.8, "sampling": "cyclic"}, 1e-7),
    ],
)
def test_the_papers_settings_reach_its_accuracy(case14, method, options, error):
    case = simulate(case14, types=SCADA[:3], noise=0)
    start = {} if method == "deterministic" else {"cold_start": "flat"}
    result = estimate(case14, case.readings, method=method, **options, **start)
    assert len(case.readings) == 54
    assert relative_error(result.voltage, case.truth) < error


def test_step_schedules():
    batches = np.array([1, 4])
    falling = [step_size(Options(mu=1, last_mu=0.01), 3, k, batches) for k in range(3)]
    assert falling == pytest.approx([1, 0.1, 0.01])
    assert step_size(Options("constant", mu=0.8), 3, 2, batches) == 0.8
    assert step_size(Options("polynomial", alpha=6, beta=0.5), 3, 0, batches).tolist() == [6, 3]


def conflict_free(lines):
    count = len(lines)
    form, role, lengths = (np.full(count, each) for each in (POWER, Role.FLOW, 2))
    rows = Sites.build(form, role, lengths, np.ravel(lines), np.ones(2 * count, complex))
    one_colour = not colour_meters(rows, np.arange(count)).any()
    assert one_colour == (len(set(np.ravel(lines))) == 2 * count)
    return one_colour


def test_the_papers_five_groups_colour_the_lines_after_one_swap(case14):
    ends = case14.buses.id[np.c_[case14.branches.from_bus, case14.branches.to_bus]]
    lines = sorted((int(a), int(b)) for a, b in ends.tolist())
    assert sorted(line for group in PAPERS_GROUPS for line in group) == lines
    # As printed, the last group has two lines at bus 9.
    assert [conflict_free(group) for group in PAPERS_GROUPS] == [True] * 4 + [False]
    swap = {(9, 10): (1, 5), (1, 5): (9, 10)}
    assert all(conflict_free([swap.get(line, line) for line in group]) for group in PAPERS_GROUPS)


def test_our_colouring_needs_no_more_than_the_papers_eleven_batches(case14):
    readings = simulate(case14, types=SCADA[:3]).readings
    (area,) = Estimator(case14, readings, method="minibatch").area_statistics()
    assert area.colours == 11  # and no fewer will do: bus 4 has five lines and a voltage meter


@pytest.mark.parametrize("method", ["minibatch", "stochastic"])
def test_sweeps_converge_on_noiseless_ieee_118(case118, method):
    case = simulate(case118, noise=0)
    result = estimate(case118, case.readings, method=method)
    assert result.converged and result.summary.sweeps == len(result.history)
    assert relative_error(result.voltage, case.truth) < 1e-7


def test_areas_that_sweep_apart_meet_at_their_borders(case14):
    case = simulate(case14, noise=0)
    result = estimate(case14, case.readings, method="minibatch", areas=4, cold_start="flat")
    assert relative_error(result.voltage, case.truth) < 1e-7


@pytest.mark.filterwarnings("ignore:the estimate did not converge")
def test_each_sweep_takes_every_colour_once_in_an_order_of_its_own(case14, monkeypatch):
    orders, sweep = [], Batches.sweep

    def watched(batches, voltage, colours, *rest):
        orders.append(tuple(colours))
        sweep(batches, voltage, colours, *rest)

    monkeypatch.setattr(Batches, "sweep", watched)
    for seed in 0, 1:
        estimate(case14, simulate(case14).readings, method="minibatch", seed=seed, max_iterations=3)
    assert len(set(orders)) == len(orders) == 6
    assert all(sorted(order) == list(range(len(order))) for order in orders)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("minibatch", {"schedule": "constant", "mu": 1e-13, "cold_start": "flat"}),
        ("stochastic", {"alpha": 1e-13, "cold_start": "flat"}),
        ("deterministic", {"mu": 1e-12}),
    ],
)
def test_a_step_too_small_to_move_is_not_convergence(case14, method, options):
    with pytest.warns(DistlavWarning, match="short of the minimum"):
        result = estimate(case14, simulate(case14).readings, method=method, **options)
    assert result.history[-1].change < 1e-10
    assert not result.converged


def test_sweeps_that_stall_at_a_real_operating_point_say_so(pegase):
    case = simulate(pegase, noise=0)
    with pytest.warns(DistlavWarning, match="short of the minimum"):
        result = Estimator(pegase, case.readings, method="minibatch", cold_start="flat").solve()
    assert result.history[-1].change < 1e-4
    assert relative_error(result.voltage, case.truth) > 0.1


@pytest.mark.filterwarnings("ignore:the estimate did not converge")
def test_sweeps_over_two_areas_beat_the_published_error(pegase):
    case = simulate(pegase, bad=0.05, model="M2", state="random")
    result = Estimator(
        pegase, case.readings, method="minibatch", areas=2, cold_start="flat"
    ).solve()
    assert relative_error(result.voltage, case.truth) < 0.02
