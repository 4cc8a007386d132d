"""All hard grids again, as a real MPI job."""

from pathlib import Path

from ranks import rerun_on


def test_all_hard_grids():
    this = Path(__file__)
    rerun_on(2, *sorted(set(this.parent.glob("test_*.py")) - {this}))
