import dataclasses
import datetime
import re
import subprocess
import sys

import numpy as np
import pytest
from report.made_up import made_up_result, made_up_series

from distlav import estimate, simulate
from distlav.core.arrays import texts
from distlav.core.errors import DistlavError
from distlav.core.verdicts import MeterStatus
from distlav.meters.readings import Kind
from distlav.partition.model import Partition
from distlav.report.graph.layout import lay_out
from distlav.report.graph.network import BusNetwork
from distlav.report.graph.sketch import Sketch
from distlav.report.plots import plot_area_graph, plot_result
from distlav.report.widgets.axis import Axis
from distlav.results.data import ChiSquared
from distlav.results.tables import result_tables
from distlav.simulation import tile


def answers(path):
    return re.findall("<strong>(.*?)</strong>", path.read_text(encoding="utf-8"))


def first_rows(path, name):
    body = re.search(f'id="{name}".*?<tbody>(.*?)</tbody>', path.read_text(encoding="utf-8"))[1]
    return [re.findall("<td.*?>(.*?)</td>", row) for row in body.split("</tr>")[:-1]]


def sketch(grid, partition):
    result = made_up_result(grid)
    result = dataclasses.replace(result, case=dataclasses.replace(result.case, partition=partition))
    return Sketch.of(BusNetwork.of(result_tables(result), grid))


@pytest.mark.parametrize(
    ("situation", "expected"),
    [
        ({"bad": 0.02}, ["Yes", "Yes"]),
        ({"doubtful": [4]}, ["Yes", "Except at 1 bus"]),
        ({"chi_squared": ChiSquared(900.0, 95, 0.0, False)}, ["Yes", "With care"]),
        ({"chi_squared": ChiSquared(0.0, 0, 1.0, True)}, ["Yes", "It is unchecked"]),
        ({"converged": False}, ["No", "No"]),
    ],
)
def test_answers_on_the_first_screen(write, case14, situation, expected):
    assert answers(write(made_up_result(case14, **situation))) == expected


@pytest.mark.parametrize(
    ("failed", "expected"),
    [([], ["Yes, every time", "Yes"]), ([2], ["In 3 of 4 snapshots", "Where it converged"])],
)
def test_answers_for_a_series(write, case14, failed, expected):
    series = made_up_series(list("abcd"), failed=failed)
    assert answers(write(made_up_result(case14), series=series)) == expected


def test_a_rejected_family_of_meters_outweighs_a_doubtful_bus(write, case14):
    result = made_up_result(case14, doubtful=[4])
    result.case.meters.status[result.case.readings.kind == Kind.VM] = MeterStatus.BAD
    assert answers(write(result)) == ["Yes", "With care"]


def test_buses_that_rest_on_a_schedule_are_not_passed_as_known(write, case14):
    readings = simulate(case14).readings
    result = estimate(case14, readings.select(~np.isin(readings.bus, [6, 7])), pseudo="case")
    page = write(result)
    assert answers(page) == ["Yes", "Except at 1 bus"]
    assert "<title>Bus 8, area 1; pseudo</title>" in page.read_text(encoding="utf-8")

    series = made_up_series(list("abcd"))
    series.snapshots["pseudo_buses"][1] = 3
    assert answers(write(made_up_result(case14), series=series))[1] == "With care"


def test_interchange_is_listed_once_from_the_exporter(write, case14):
    result = made_up_result(case14, areas=["West", "East"])
    result.case.interchange_sigma[0, 1] = (0.005, 0.007)
    ((first, second, _, power, sigma, *_),) = first_rows(write(result), "interchange")
    assert (first, second, sigma) == ("West", "East", "0.5")
    assert float(power) == pytest.approx(76.5, abs=1)  # the load of buses 8 to 14, and its losses


def test_the_same_result_gives_the_same_page_but_for_its_date(write, case14):
    result = made_up_result(tile(case14, 40), bad=0.05, areas="abc")
    first, second = (
        re.split("<time.*?>(.*?)</time>", write(result).read_text("utf-8")) for _ in "12"
    )
    assert first[::2] == second[::2]
    assert datetime.date.today() - datetime.date.fromisoformat(first[1][:10]) <= datetime.timedelta(
        1
    )


def test_long_ids_and_a_long_series_cannot_break_the_limit_on_size(write, case14, monkeypatch):
    grid, random = tile(case14, 100), np.random.default_rng(0)
    ids = texts(random.bytes(40).hex() for _ in range(3 * len(grid.buses) + 4 * len(grid.branches)))
    result = made_up_result(grid, bad=0.4, areas="abcdefgh", doubtful=range(900), ids=ids)
    series = made_up_series([str(k) for k in range(35_040)], ids[0])
    assert write(result, series=series).stat().st_size > 1e6
    monkeypatch.setattr("distlav.report.page.MOST_BYTES", 1e6)
    path = write(result, series=series)
    assert path.stat().st_size <= 1e6
    assert f"of {len(ids):,} meters: those around the worst" in path.read_text(encoding="utf-8")


def test_groups_keep_within_areas_and_lose_no_bus(case14):
    grid = tile(case14, 100)
    partition = Partition.from_labels(grid.buses.area)
    drawn = sketch(grid, partition)
    assert len(drawn.centre) <= 240
    assert (partition.area[drawn.centre][drawn.group] == partition.area).all()
    assert np.isfinite(drawn.position).all()


def test_a_grid_of_many_islands_is_still_coarsened(case14):
    grid = tile(case14, 100)
    opened = dataclasses.replace(grid.branches, closed_to=np.zeros(len(grid.branches), bool))
    drawn = sketch(dataclasses.replace(grid, branches=opened), Partition.from_labels(grid.buses.id))
    assert len(drawn.centre) <= 241
    assert np.isfinite(drawn.position).all()


def test_a_ring_is_drawn_round():
    ring = np.column_stack([np.arange(12), np.roll(np.arange(12), 1)])
    radius = np.linalg.norm(lay_out(12, ring, np.ones(12)), axis=1)
    assert radius.max() < 1.02 * radius.min()


@pytest.mark.parametrize("data", [[0.951, 1.049], [-3e9, 2], [1, 1], [0, 0], [1e-9, 3e-9]])
def test_an_axis_covers_its_data_with_distinct_labels(data):
    axis = Axis.covering(data, np.nan)
    assert axis.low <= min(data) <= max(data) <= axis.high
    assert 2 <= len({label for _, label in axis.ticks}) == len(axis.ticks) <= 9


def test_the_page_needs_no_heavy_library():
    heavy = "{'matplotlib', 'pandas', 'networkx'} & set(sys.modules)"
    code = f"import sys, distlav.report.page, distlav.report.plots; print({heavy})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_result_plots_its_voltages(tmp_path, case14):
    result = made_up_result(dataclasses.replace(case14, name="$^$"), bad=0.1, unobservable=[7])
    figure = plot_result(result)
    figure.savefig(tmp_path / "result.png", dpi=30)
    drawn = figure.axes[1].lines[0].get_ydata()
    np.testing.assert_allclose(drawn, np.sort(abs(np.delete(result.voltage, 7))))


def test_the_graph_of_areas_names_them_as_they_are(tmp_path, case14):
    partition = Partition(np.arange(14) // 5, texts(["North", "$^$", "South"]))
    plot_area_graph(case14, partition, tmp_path / "areas.svg")
    assert "$^$" in (tmp_path / "areas.svg").read_text()
    with pytest.raises(DistlavError, match=r"Use \.png"):
        plot_area_graph(case14, partition, tmp_path / "areas.doc")
