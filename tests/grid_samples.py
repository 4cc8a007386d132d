"""One small grid in MATPOWER's and PSS/E's words, for the tests of the grid readers."""

import dataclasses

import numpy as np
import pytest

from distlav.grid.admittance import bus_admittance
from distlav.io.cases import case_files
from distlav.io.grids import read_grid

MATPOWER = """\
function mpc = sample
% Buses out of order, a phase shifter, and a line out of service.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
	10	3	0	0	0	0	1	1.02	0	230	1	1.1	0.9;
	30	1	90	30	2	19	2	0.98	-4	115	5	1.1	0.9;
	20	2	0	0	0	0	1	1.01	-1	230	1	1.1	0.9;
	40	1	0	0	0	-7	2	0.97	-5	115	5	1.1	0.9;
];
mpc.gen = [
	10	50	5	99	-99	1.02	100	1	99	0;
	20	40	-3	99	-99	1.01	100	1	99	0;
	40	11	1	99	-99	1	100	0	99	0;
];
mpc.branch = [
	10	20	0.01	0.1	0.04	0	0	0	0	0	1;
	10	20	0.02	0.2	0.02	0	0	0	0	0	0;
	30	40	0.03	0.15	0.01	0	0	0	0	0	1;
	20	30	0.002	0.08	0	0	0	0	1.05	3	1;
];
mpc.bus_name = {
	'Süd ]';
	'It''s 100%';
	'C';
	'D';
};
"""

GRIDPACK = """\
 <?xml version="1.0"?>
<Measurements>
  <Measurement><Type>VM</Type><Bus>  30</Bus>
    <Values>0.98</Value><Deviation>0.005</Deviation></Measurement>
  <!-- <Measurement><Type>VM</Type></Measurement> -->
  <Measurement><Type>QI</Type><Bus>20</Bus>
    <Value>-0.03</Value><Deviation>0</Deviation></Measurement>
  <Measurement><Type>PIJ</Type><FromBus>10</FromBus><ToBus>20</ToBus><CKT>B </CKT>
    <Value>0.5</Value><Deviation>0.01</Deviation></Measurement>
  <Measurement><Type>IJI</Type><FromBus>20</FromBus><ToBus>30</ToBus><CKT> 1</CKT>
    <Value>0.9</Value><Deviation>0.02</Deviation></Measurement>
</Measurements>
"""


def raw(revision=33, **more):
    """The grid of MATPOWER above as a RAW file. Each keyword adds lines to a section."""
    rates = ",".join("0" * (12 if revision >= 34 else 3))
    name = "'A/B, C'," * (revision >= 34)
    nreg = "0," * (revision >= 35)
    buses = [
        (10, 3, "0,0", "0,0", 1, 1, "1.02,0", 230),
        (30, 1, "90,30", "2,19", 2, 5, "0.98,-4", 115),
        (20, 2, "0,0", "0,0", 1, 1, "1.01,-1", 230),
        (40, 1, "0,0", "0,0", 2, 5, "0.97,-5", 115),
    ]
    if revision == 23:
        bus = [f"{i},{t},{s},{y},{a},{v},'B',{kv},{z}" for i, t, s, y, a, z, v, kv in buses]
    elif revision <= 30:
        bus = [f"{i},'B',{kv},{t},{y},{a},{z},{v},1" for i, t, _, y, a, z, v, kv in buses]
    else:
        bus = [
            f"{i},'O'Neil/1',{kv},{t},{a},{z},1,{v},1.1,0.9" for i, t, _, _, a, z, v, kv in buses
        ]
    no_tap = "0,0," * (revision == 23)
    shunt = {
        23: "40,1,1.1,0.9,0,-7,1,-7",
        29: "40,1,1.1,0.9,0,' ',-7,1,-7",
        30: "40,1,1.1,0.9,0,100,' ',-7,1,-7",
        32: "40,1,0,1,1.1,0.9,0,100,' ',-7,1,-7",
        35: "40,'1',1,0,1,1.1,0.9,0,0,100,' ',-7,1,1,-7",
    }
    sections = {
        "bus": bus,
        "load": ["30,'1',1,2,5,90,30,0,0,0,0,1", "40,'1',0,2,5,8,8,0,0,0,0,1"],
        "fixed_shunt": ["30,'1',1,2,19", "30,'2',0,5,5"],
        "generator": [
            f"{machine},99,-99,{vs},0,{nreg}100,0,1,0,0,1,{status},100,99,0"
            for machine, vs, status in [
                ("10,'1',50,5", 1.02, 1),
                ("20,'1',40,-3", 1.01, 1),
                ("40,'1',11,1", 1, 0),
            ]
        ],
        "branch": [
            f"10,20,'1 ',0.01,0.1,0.04,{name}{rates},{no_tap}0,0,0,0,1",
            f"10,-20,'B',0.02,0.2,0.02,{name}{rates},{no_tap}0,0,0,0,0",
            f"30,40,'1',0.03,0.15,0.01,{name}{rates},{no_tap}0,0,0,0,1",
            *["20,30,'1',0.002,0.08,0,0,0,0,1.05,3,0,0,0,0,1"] * (revision == 23),
        ],
        "transformer": ["20,30,0,'1',1,1,1,0,0,2,'T',1", "0.002,0.08,100", "1.05,0,3", "1,0"],
        "zone": ["0,'NONE'", "5,'EAST'"],
        "owner": ["1,'US'"],
        "switched_shunt": [shunt[max(since for since in shunt if since <= revision)]],
    }
    lines = [{23: "0 100.0", 29: "0, 100.0 / PSS/E-29.0"}.get(revision, f"0, 100.0, {revision}")]
    lines += ["Süd, a 'title", ""]
    if revision >= 34:
        lines = ["@!IC,SBASE,REV", *lines, "GENERAL, THRSHZ=0.0001", "0 / END OF SYSTEM-WIDE DATA"]
    for section in _section_order(revision).split():
        lines += [*sections.get(section, []), *more.pop(section, [])]
        lines.append(f"0 / END OF {section.replace('_', ' ').upper()} DATA")
    assert not more
    return "\n".join([*lines, "Q", ""])


def _section_order(revision):
    tail = "correction mtdc multisection zone transfer owner facts"
    if revision == 23:
        return f"bus generator branch adjustment area dc switched_shunt {tail}"
    if revision <= 30:
        return f"bus load generator branch transformer area dc vsc switched_shunt {tail}"
    head = "bus load fixed_shunt generator branch" + " switch" * (revision >= 34)
    last = " ".join(["gne", "machine", "substation"][: revision - 31])
    if revision >= 36:
        head = head.replace("generator", "droop generator rating_set")
        last = last.replace("substation", "load_type interface interface_element substation")
    return f"{head} transformer area dc vsc {tail} switched_shunt {last}"


def read(folder, name, text):
    """Save text, or bytes, and read the grid in it."""
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_grid(path)


def edit(text, old, new):
    assert old in text
    return text.replace(old, new, 1)


def line_of(text, part):
    return text[: text.index(part)].count("\n") + 1


def admittance(grid):
    return bus_admittance(grid).toarray()


def assert_same_grid(got, expected, but=()):
    assert got.base_mva == expected.base_mva
    for table in {"buses", "branches", "generators"}.difference(but):
        for column in dataclasses.fields(getattr(got, table)):
            a, b = (getattr(getattr(grid, table), column.name) for grid in (got, expected))
            if f"{table}.{column.name}" in but:
                continue
            if a.dtype.kind in "fc":
                np.testing.assert_allclose(a, b, rtol=1e-14, atol=1e-15, err_msg=column.name)
            else:
                assert a.tolist() == b.tolist(), column.name


def matpower_file(*parts):
    """A file of the `matpower` package; skips the test without it."""
    if not case_files():
        pytest.skip("needs the matpower package")
    return case_files()["case14"].parent.parent.joinpath(*parts)
