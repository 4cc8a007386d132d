"""The tests of areas and of the estimator again, as real MPI jobs."""

from ranks import rerun_on

MODULES = [
    f"tests/core/test_{name}.py"
    for name in ("areas", "equipment", "estimator", "calls", "screening", "flow_sigmas")
]


def test_on_two_ranks():
    rerun_on(2, *MODULES)


def test_on_three_ranks():
    rerun_on(3, *MODULES, "-k", "ghost or lattice or six_areas or own_buses or real_grid")
