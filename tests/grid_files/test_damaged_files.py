"""A cut or mangled file gives a result or a DistlavError, and a cut one never a different grid."""

import contextlib
import io

import numpy as np
import pytest
import scipy.io
from grid_samples import GRIDPACK, MATPOWER, admittance, raw, read
from hypothesis import given, settings
from hypothesis import strategies as st

from distlav.core.errors import DistlavError
from distlav.io.gridpack import read_gridpack

pytestmark = pytest.mark.filterwarnings("ignore::distlav.core.errors.DistlavWarning")

SCRIPT = """
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, ...
  QD] = idx_bus;
k = size(mpc.bus, 1) / sqrt(2)^2;
if k, mpc.bus(1:end, [PD QD]) = mpc.bus(:, [PD, QD]) * k; else, disp('a'); end
mpc.dcline = [10 40 1 10/3 9 -2 3];
"""
DEVICES = {
    "transformer": [
        "10,30,40,'1',2,3,2,1e4,0.01,2,'T',1",
        "1e5,0.1,100,1e5,0.1,90,1e5,0.2,80,1,0",
        f"230,220,0,{'0,' * 12}1,0,0,2,1,2,1,9,1",
        "115,0,0",
        "110,0,30",
    ],
    "correction": ["1,0.9,1,0,1.1,1.2,0,0,0,0"],
    "dc": ["'L',1,5,20,500", "30,2", "40,2"],
    "mtdc": ["'M',1,1,0,1", "30,2", "1,30"],
    "gne": ["'G','M',1,40,1,0,0", "1,1,1", "0.5"],
    "substation": ["1,'Mill'", "1,'A',10,1", "0", "0", "0"],
}


def mat(compress):
    case = {
        "baseMVA": 100,
        "version": "2",
        "bus": [[k, 1, 5, 1, 0, 0, 1, 1, 0, 10, 1] for k in (1, 2)],
        "gen": [[1, 0, 0, 0, 0, 1, 100, 1]],
        "branch": [[1, 2, 0, 0.1, 0, 0, 0, 0, 0, 0, 1]],
    }
    file = io.BytesIO()
    scipy.io.savemat(file, {"mpc": case}, do_compression=compress)
    return b" " * 116 + file.getvalue()[116:]  # without the date


FILES = {
    "tables.m": MATPOWER.encode(),
    "script.m": (MATPOWER + SCRIPT).encode(),
    "23.raw": raw(23).encode(),
    "30.raw": raw(30).encode(),
    "35.raw": raw(35, **DEVICES).encode(),
    "plain.mat": mat(False),
    "packed.mat": mat(True),
}
SCRAPS = st.sampled_from(
    [bytes([c]) for c in b"\n ,;'\"/%[](){}<>=-0:^\xff\x00"]
    + [
        b"",
        b"1e308",
        b"1e-320",
        b"NaN",
        b"Inf",
        b"...",
        b"end",
        b"[]",
        b"\n0\n",
        b"\nQ\n",
        b"9" * 30,
    ]
)
EDITS = st.lists(
    st.tuples(st.randoms(use_true_random=True), st.integers(0, 6), SCRAPS), min_size=1, max_size=3
)
SEEDED = settings(derandomize=True, deadline=None, max_examples=100, database=None)


def mangle(data, edits):
    for random, length, scrap in edits:
        start = random.randrange(len(data))
        data = data[:start] + scrap + data[start + length :]
    return data


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged")


@pytest.mark.parametrize("name", FILES)
@SEEDED
@given(edits=EDITS)
def test_mangled_grid(folder, name, edits):
    with contextlib.suppress(DistlavError):
        grid = read(folder, name, mangle(FILES[name], edits))
        assert np.isfinite(grid.branches.impedance).all()
        assert len(set(grid.buses.id)) == len(grid.buses)


@pytest.mark.parametrize("name", [name for name in FILES if name != "script.m"])
def test_cut_grid(folder, name):
    whole = admittance(read(folder, name, FILES[name]))
    for size in range(0, len(FILES[name]), 5):
        with contextlib.suppress(DistlavError):
            assert np.array_equal(admittance(read(folder, name, FILES[name][:size])), whole), size


@SEEDED
@given(edits=EDITS)
def test_mangled_readings(folder, edits):
    (folder / "m.xml").write_bytes(mangle(GRIDPACK.encode(), edits))
    with contextlib.suppress(DistlavError):
        assert (read_gridpack(folder / "m.xml", read(folder, "a.raw", raw())).sigma > 0).all()


def test_cut_readings(folder):
    grid = read(folder, "a.raw", raw())
    for size in range(len(GRIDPACK) - 1):
        (folder / "m.xml").write_text(GRIDPACK[:size])
        with pytest.raises(DistlavError):
            read_gridpack(folder / "m.xml", grid)
