"""Some of this folder's tests again, as a real MPI job."""

from ranks import rerun_on

CHOSEN = "follows_every or opens_and_closes or refused or one_snapshot or 06:30 or duplicates"


def test_switching_units_and_gaps():
    modules = (
        f"tests/control_room/test_{name}.py" for name in ("switching", "unit_meters", "pseudo")
    )
    rerun_on(3, *modules, "-k", CHOSEN)
