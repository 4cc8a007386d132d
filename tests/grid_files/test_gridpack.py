"""GridPACK's measurement XML."""

import numpy as np
import pytest
from grid_samples import GRIDPACK, admittance, edit, raw, read
from scipy.optimize import least_squares
from support import shared_file

from distlav.core.errors import DistlavError, DistlavWarning
from distlav.grid.admittance import two_ports
from distlav.io.gridpack import read_gridpack
from distlav.io.grids import read_grid
from distlav.meters.readings import AT_BUS, Kind


@pytest.fixture
def readings_of(tmp_path):
    def readings(text):
        (tmp_path / "m.xml").write_text(text)
        return read_gridpack(tmp_path / "m.xml", read(tmp_path, "a.raw", raw()))

    return readings


def test_every_column_arrives(readings_of):
    readings = readings_of(GRIDPACK)
    assert readings.kind.tolist() == [Kind.VM, Kind.Q, Kind.P, Kind.IM]
    assert readings.bus.tolist() == [1, 2, 0, 1]
    assert readings.branch.tolist() == [AT_BUS, AT_BUS, 1, 3]
    assert (readings.value * readings.scale).tolist() == [0.98, -0.03, 0.5, 0.9]
    assert readings.sigma.tolist() == [0.005, np.inf, 0.01, 0.02]


def test_angles_and_limits_are_warned_of(readings_of):
    with pytest.warns(DistlavWarning, match="degrees"):
        assert readings_of(edit(GRIDPACK, "QI", "VA")).scale[1] == np.pi / 180
    with pytest.warns(DistlavWarning, match="limits.*line 6"):
        assert readings_of(edit(GRIDPACK, "QI", "VUL")).ids().tolist() == ["1", "3", "4"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<Bus>20", "<Bus>21", "line 6: the grid has no bus '21'"),
        ("<CKT>B ", "<CKT>C", "line 8: .*circuit 'C'"),
        ("QI", "XX", "line 6: the type 'XX'"),
        ("-0.03", "-0,03", "line 6: <Value> is '-0,03'"),
        ("-0.03", "&big;", "line 6: <Value> is '&big;'"),
        ("0.02", "-0.02", "line 10: <Deviation>"),
        ("<Bus>20</Bus>", "", "line 6: .*no <Bus>"),
        ("<Measurements>", '<!DOCTYPE a [<!ENTITY big "1">]><Measurements>', "line 2: .*entities"),
        ("<Measurements>", "<a>" * 100, "line 2: .*nested"),
        ("</Measurements>", "", "cut off"),
    ],
)
def test_faults_are_refused_by_line(readings_of, old, new, message):
    with pytest.raises(DistlavError, match=message):
        readings_of(edit(GRIDPACK, old, new))


@pytest.mark.parametrize(("size", "meters", "largest"), [(14, 63, 7.3e-3), (118, 582, 5.0e-4)])
def test_public_files_fit_with_their_known_residuals(size, meters, largest):
    grid = read_grid(shared_file("gridpack", f"IEEE{size}.raw"))
    m = read_gridpack(shared_file("gridpack", f"IEEE{size}_meas.xml"), grid)
    ports, currents = two_ports(grid), admittance(grid)[m.bus]
    for row in np.flatnonzero(m.branch != AT_BUS):
        k = m.branch[row]
        ends = [grid.branches.from_bus[k], grid.branches.to_bus[k]]
        currents[row] = 0
        pair = (ports.ff, ports.ft) if m.bus[row] == ends[0] else (ports.tf, ports.tt)
        currents[row, ends] = [port[k] for port in pair]

    def residuals(x):
        v = x[:size] * np.exp(1j * np.append(0, x[size:]))
        s = v[m.bus] * np.einsum("ij,j", currents, v).conj()
        estimate = np.select([m.kind == Kind.P, m.kind == Kind.Q], [s.real, s.imag], abs(v[m.bus]))
        return m.value * m.scale - estimate

    stored = grid.buses.stored_voltage
    start = np.append(abs(stored), np.angle(stored[1:] / stored[0]))
    fit = least_squares(lambda x: residuals(x) / m.sigma, start, method="lm")
    assert len(m) == meters
    assert float(f"{abs(residuals(fit.x)).max():.1e}") == largest
