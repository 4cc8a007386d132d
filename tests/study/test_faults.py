import numpy as np
import pytest

from distlav.study.faults import diagnose

SIGMA = 0.8


def readings(distort, swing=0.3, seed=0):
    """A day of a 60 MW flow as a faulty meter shows it, with a few wild readings besides."""
    rng = np.random.default_rng(seed)
    true = 60 * (1 + swing * np.sin(np.linspace(0, 2 * np.pi, 96)))
    value = distort(true + SIGMA * rng.standard_normal(96))
    value[rng.choice(96, 5, replace=False)] = rng.normal(0, 3000, 5)
    return value, true + SIGMA / 2 * rng.standard_normal(96), np.full(96, SIGMA)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("fault", "distort", "detail"),
    [
        ("stuck", lambda x: np.full_like(x, 41.5), "stays at 41.5"),
        ("stuck", np.zeros_like, "stays at 0"),
        ("stuck", lambda x: np.random.default_rng(0).normal(0, SIGMA, len(x)), "stays at"),
        ("reversed", np.negative, "opposite sign"),
        ("scaled", lambda x: 1.5 * x, "reads 1.5 times"),
        ("scaled", lambda x: -2 * x, "times"),
        ("scaled", lambda x: 1000 * x, "times"),
        ("biased", lambda x: x + 16, "too high"),
        ("biased", lambda x: x - 16, "too low"),
    ],
)
def test_names_the_fault(fault, distort, detail, seed):
    named, said = diagnose(*readings(distort, seed=seed))
    assert named == fault
    assert detail in said
    assert " or " not in said


def test_reversal_of_a_steady_flow_is_not_taken_for_a_stuck_meter():
    assert diagnose(*readings(np.negative, swing=0))[0] == "reversed"


def test_says_when_a_steady_quantity_cannot_tell_scale_from_bias():
    assert "too little to tell" in diagnose(*readings(lambda x: x + 16, swing=0))[1]


def test_errors_without_a_pattern_are_erratic():
    rng = np.random.default_rng(1)
    assert diagnose(*readings(lambda x: x + rng.laplace(0, 300, len(x))))[0] == "erratic"


def test_a_few_wild_readings_of_a_small_flow_are_seldom_given_a_fault():
    rng = np.random.default_rng(0)
    draws = [(rng.laplace(0, 2000, 5), rng.normal(1, 0.3, 5), np.ones(5)) for _ in range(200)]
    assert sum(diagnose(*draw)[0] != "erratic" for draw in draws) <= 2


def test_a_steady_voltage_in_kv_is_scaled():
    rng = np.random.default_rng(0)
    value, estimate = 138 * rng.normal(1, 0.004, 50), rng.normal(1, 0.001, 50)
    assert diagnose(value, estimate, np.full(50, 0.004))[0] == "scaled"


def test_two_rejections_are_too_few_to_name_a_fault():
    assert diagnose(np.array([5.0, 5.0]), np.array([1.0, 2.0]), np.ones(2) / 10)[0] == "unclear"
