import shutil

import pytest
from report.chromium import Chromium
from report.made_up import made_up_result

from distlav.io.grids import read_grid
from distlav.report.page import write_report
from distlav.results.tables import result_tables


@pytest.fixture(scope="session")
def case14():
    return read_grid("case14")


@pytest.fixture
def result(case14):
    return made_up_result(
        case14, bad=0.25, areas=("North", "South"), doubtful=[3], unobservable=[7]
    )


@pytest.fixture(scope="session")
def chromium(tmp_path_factory):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("needs chromium on the PATH")
    started = Chromium(program, tmp_path_factory.mktemp("profile"))
    yield started
    started.close()


@pytest.fixture
def browser(chromium):
    """Whatever a test does in it, the page must raise no error and fetch nothing."""
    yield chromium
    assert chromium.complaints() == []
    assert [url for url in chromium.requests() if "/report.html" not in url] == []


@pytest.fixture
def write(tmp_path):
    """Write a result's report, with its own tables or others, and return its path."""

    def write(result, tables=None, **more):
        path = tmp_path / "report.html"
        write_report(path, result, tables or result_tables(result), **more)
        return path

    return write
