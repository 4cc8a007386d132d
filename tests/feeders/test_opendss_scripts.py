"""A script is read, and never run."""

import sys
from pathlib import Path

import numpy as np
import pytest
from unbalanced import BASES, SOURCE, script

from distlav import DistlavError, DistlavWarning, read_grid
from distlav.io.opendss.engine import Engine

pytest.importorskip("dss")


def read(folder, text):
    (folder / "grid.dss").write_text(text)
    return read_grid(folder / "grid.dss")


def same(one, other):
    np.testing.assert_array_equal(one.buses.id, other.buses.id)
    np.testing.assert_array_equal(one.buses.stored_voltage, other.buses.stored_voltage)


SIDE_EFFECTS = """\
New Loadshape.day npts=2 mult=(1 1) action=dblsave
New Monitor.m element=Line.head
New EnergyMeter.e element=Line.head action=save
New Generator.g bus1=b1 kv=12.47 kw=0 debugtrace=yes usermodel=none.so daily=day
~ ShaftM=none.so
~ d=1 "none.so" data
Generator.g.USERM=none.so
BatchEdit Generator..* deb=y
var @library=none.so
Edit Generator.g 'usermodel'=@library
New Storage.s bus1=b1 kv=12.47 %idlingkw=0 dynadll=none.so
Set datapath=elsewhere demandinterval=true log=yes recorder=yes tracecontrol=yes editor=none
Solve mode=daily number=2 querylog=yes
Export voltages kept.txt
exp powers
Save circuit dir=saved
sh voltages
Dump debug
Plot profile
AlignFile kept.txt
Distribute kw=1 file=kept.txt
DOScmd echo ran > ran.txt
FileEdit kept.txt
cd elsewhere
"""


def test_reading_runs_loads_and_writes_nothing(tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "kept.txt").write_text("kept")
    plain = read(tmp_path, script("delta-wye"))
    monkeypatch.chdir(tmp_path)
    sent, run = [], Engine.run
    monkeypatch.setattr(Engine, "run", lambda self, line: (sent.append(line), run(self, line)))

    grid = read(tmp_path, script("delta-wye") + SIDE_EFFECTS)

    np.testing.assert_allclose(grid.buses.stored_voltage, plain.buses.stored_voltage, atol=1e-2)
    assert {"Generator.g", "Storage.s"} <= set(grid.generators.id)
    assert Path.cwd() == tmp_path
    assert sorted(p.name for p in tmp_path.rglob("*")) == ["elsewhere", "grid.dss", "kept.txt"]
    assert (tmp_path / "kept.txt").read_text() == "kept"
    assert {line.split()[0] for line in sent} == {
        *("new", "edit", "batchedit", "set", "solve", "calcvoltagebases")
    }
    assert not [line for line in sent if "none" in line or "trace" in line or "mode=" in line]


def test_the_callers_own_circuit_and_permissions_are_left_alone(tmp_path):
    from dss import DSS

    DSS.Text.Command = "new circuit.mine"
    before = DSS.AllowChangeDir, DSS.AllowEditor
    read(tmp_path, SOURCE)
    assert (DSS.ActiveCircuit.Name, DSS.AllowChangeDir, DSS.AllowEditor) == ("mine", *before)


def test_files_from_windows_open(tmp_path):
    plain = read(tmp_path, SOURCE + BASES)
    first, *rest = SOURCE.splitlines()
    (tmp_path / "Parts" / "My Lines").mkdir(parents=True)
    (tmp_path / "Parts" / "My Lines" / "Head.DSS").write_text("\r\n".join(rest[:3]), "utf-16")
    (tmp_path / "Parts" / "Loads.dss").write_bytes(f"! Müller\r\n{rest[3]}\r\n".encode("cp1252"))
    (tmp_path / "Parts" / "Empty.dss").touch()
    (tmp_path / "Parts" / "XY.csv").write_text("bus,x,y\nSRC, 1.5, 2\n")
    (tmp_path / "Parts" / "All.txt").write_text('redir "my lines\\HEAD.dss"\nRedirect empty')
    text = (
        f"{first}\n/* Export\nall */\nCompile (C:\\Work\\parts\\all.TXT)\nRedirect .\\LOADS.DSS\n"
    )
    grid = read(tmp_path, text + BASES + "BusCoords xy.CSV // drawn")
    same(grid, plain)
    assert (grid.buses.x[0], grid.buses.y[0]) == (1.5, 2)


def test_names_may_be_shortened_or_left_out(tmp_path):
    whole = "New Line.x bus1=b1 bus2=b2 linecode=oh length=0.5 units=km\n"
    short = "var @far=b2\nn object=line.x b1, @far.1.2.3 oh (1 2 /)\nm uni = km\n"
    same(read(tmp_path, SOURCE + short + BASES), read(tmp_path, SOURCE + whole + BASES))


def test_buses_without_a_base_take_the_rated_voltages(tmp_path):
    given = read(tmp_path, script("split phase"))
    found = read(tmp_path, script("split phase").replace(BASES, ""))
    np.testing.assert_allclose(found.buses.base_kv, given.buses.base_kv, rtol=1e-3)


def test_controls_that_are_on_set_the_taps_and_say_so(tmp_path):
    text = script("regulator and capacitors").replace("Set controlmode=off", "")
    with pytest.warns(DistlavWarning, match="as they settle"):
        grid = read(tmp_path, text)
    assert 1 / grid.branches.tap[grid.branches.id == "Transformer.t"].real < 1.02


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Redirect missing.dss", "line 6: there is no file 'missing.dss'"),
        ("Redirect grid.dss", "line 6: grid.dss leads back to itself"),
        ("Nwe Line.x", "line 6: OpenDSS has no command 'Nwe'"),
        ("New Lien.x", "line 6: 'Lien.x' is no OpenDSS object"),
        ("New Line.x lenght=1", "line 6: 'lenght' is not known"),
        ("New Line.x bus1=b1 bus2=b2 linecode=other", "line 6: OpenDSS refuses"),
        ("Remove Line.head", "line 6: `remove` rebuilds the circuit"),
        ("Clear", "defines no circuit"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, line, message):
    with pytest.raises(DistlavError, match=f"grid.dss.*{message}"):
        read(tmp_path, SOURCE + line)


def test_an_edit_of_nothing_is_pointed_out(tmp_path):
    with pytest.warns(DistlavWarning, match="line 6: there is no line.typo"):
        read(tmp_path, SOURCE + "Open Line.typo 1")


def test_without_dss_python_the_error_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "dss", None)
    with pytest.raises(DistlavError, match=r"distlav\[opendss\]"):
        read(tmp_path, SOURCE)
