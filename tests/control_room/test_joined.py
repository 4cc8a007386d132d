"""Areas with their own files have the same units, couplers and gaps as one grid."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from substations import statuses, with_coupler, without

import distlav
from distlav.meters.readings import join

GRID = with_coupler(distlav.read_grid("case30"), "6", ["9", "10", "11"])
UNITS = {
    "type": ["p", "p"],
    "element": ["load 2", "generator 2"],
    "value": [22, 0],
    "sigma": [1, 1],
}
FORECAST = pd.DataFrame({"type": ["p"], "bus": ["30"], "value": [-14.0]})


@pytest.mark.parametrize("pseudo", ["case", "forecast.csv"])
def test_join_gives_what_estimate_does(pseudo, tmp_path):
    meters = without(distlav.simulate(GRID, state="flow").readings, GRID, "30")
    units = distlav.read_measurements(UNITS | {"id": ["load", "lost"]}, GRID)
    readings = replace(join([meters, units]), settings=statuses(GRID, {"C": 1}))
    whole = distlav.estimate(
        GRID, readings, areas=3, pseudo="case" if pseudo == "case" else FORECAST
    )
    partition = whole.case.partition
    distlav.split(GRID, readings, out=tmp_path, partition=partition)
    FORECAST.to_csv(tmp_path / partition.names[partition.area[29]] / "forecast.csv", index=False)

    parts = distlav.join([tmp_path / name for name in partition.names], pseudo=pseudo)
    for name, key, column in (("buses", "bus", "vm_pu"), ("measurements", "id", "estimate")):
        expected = whole.to_dataframes()[name].set_index(key)
        found = pd.concat(part.to_dataframes()[name] for part in parts.values()).set_index(key)
        assert found.status.to_dict() == expected.status.to_dict()
        np.testing.assert_allclose(found[column][expected.index], expected[column], atol=1e-5)
    assert whole.summary.buses["pseudo"] == 1 and expected.status["lost"] == "bad"


def test_a_forecast_that_no_folder_holds_is_refused(tmp_path):
    distlav.split(GRID, distlav.simulate(GRID).readings, out=tmp_path, areas=2)
    with pytest.raises(distlav.DistlavError, match="no area's folder holds a file 'typo"):
        distlav.join(
            sorted(path for path in tmp_path.iterdir() if path.is_dir()), pseudo="typo.csv"
        )
