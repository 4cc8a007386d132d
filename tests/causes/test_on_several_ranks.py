"""The tests of causes again, in a real MPI job, where pockets reach across ranks."""

from ranks import rerun_on


def test_on_three_ranks():
    chosen = "wrong_branch or at_once or outvote or carries_over or far_apart or trusted or station"
    chosen += " or harmless"
    rerun_on(3, "tests/causes/test_diagnoses.py", "tests/causes/test_doubt.py", "-k", chosen)
