import shutil

import pytest
from report.chromium import Chromium

from distlav.io.grids import read_grid
from distlav.report.page import write_report
from distlav.results.tables import result_tables


@pytest.fixture(scope="session")
def case14():
    return read_grid("case14")


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("needs chromium on the PATH")
    chromium = Chromium(program, tmp_path_factory.mktemp("profile"))
    yield chromium
    chromium.close()


@pytest.fixture
def write(tmp_path):
    """Write a result's report, and return its path."""

    def write(result, **studies):
        path = tmp_path / "report.html"
        write_report(path, result, result_tables(result), **studies)
        return path

    return write
