"""Feeders of our own, with the voltages and powers that other tools find for them."""

from types import SimpleNamespace

import numpy as np

from distlav.grid.phases import phase_names

SOURCE = """\
New Circuit.test basekv=12.47 pu=1.02 bus1=src mvasc3=300 mvasc1=280
New Linecode.oh nphases=3 units=km rmatrix=(.3 | .1 .31 | .09 .1 .29)
~ xmatrix=(.66 | .31 .65 | .24 .27 .67) cmatrix=(10 | -3 10 | -1 -2 9)
New Line.head bus1=src bus2=b1 linecode=oh length=2 units=km
New Load.near bus1=b1.1 phases=1 kv=7.2 kw=300 kvar=90 vmaxpu=1.2
"""
BASES = "Set voltagebases=[12.47 4.16 .48 .208]\nCalcv\n"
_UNEQUAL = "".join(
    f"New Load.{k} bus1=far.{{{k}}} phases=1 kv={{kv}} kw={kw} kvar={kw / 3} vminpu=.5 vmaxpu=1.2\n"
    for k, kw in enumerate((220, 90, 150))
)
WYE_LOADS = _UNEQUAL.format("1", "2", "3", kv=2.4)
DELTA_LOADS = _UNEQUAL.format("1.2", "2.3", "3.1", kv=4.16)
_ONWARD = "New Line.tail bus1=b2 bus2=far linecode=oh length=.6 units=km\n"


def _bank(buses, conns):
    return f"New Transformer.t buses=[{buses}] conns=[{conns}] kvs=[12.47 4.16] kvas=[2000 2000]\n"


FEEDERS = {
    "delta-wye": _bank("b1 b2", "delta wye") + _ONWARD + WYE_LOADS,
    "wye-delta": _bank("b1 b2", "wye delta") + _ONWARD + DELTA_LOADS,
    "floating wye": _bank("b1.1.2.3.4 b2", "wye delta") + _ONWARD + DELTA_LOADS,
    "four wires": _bank("b1 b2.1.2.3.4", "delta wye")
    + """\
New Reactor.earth phases=1 bus1=b2.4 r=.5 x=0
New Line.tail phases=4 bus1=b2.1.2.3.4 bus2=b3.1.2.3.4 length=1 cmatrix=(0|0 0|0 0 0|0 0 0 0)
~ rmatrix=(.3|.05 .3|.05 .05 .3|.05 .05 .05 .5) xmatrix=(.7|.4 .7|.4 .4 .7|.4 .4 .4 .8)
New Line.link phases=4 bus1=b3.1.2.3.4 bus2=far.1.2.3.4 switch=y r1=1e-4 r0=1e-4 x1=0 x0=0
New Reactor.rod phases=1 bus1=b3.4 r=10 x=0
"""
    + _UNEQUAL.format("1.4", "2.4", "3.4", kv=2.4),
    "split phase": """\
New Transformer.t phases=1 windings=3 buses=[b1.2 b2.1.0 b2.0.2] kvs=[7.2 .12 .12] kvas=[50 50 50]
~ xhl=2 xht=2 xlt=1.4 %rs=[.6 1.2 1.2] %imag=.5
New Line.tail phases=2 bus1=b2.1.2 bus2=far.1.2 r1=.02 x1=.01 r0=.05 x0=.02 length=1
New Load.leg bus1=far.1 phases=1 kv=.12 kw=6 vminpu=.5 vmaxpu=1.2
New Load.both bus1=far.1.2 phases=1 kv=.24 kw=9 vminpu=.5 vmaxpu=1.2
""",
    "regulator and capacitors": """\
New Transformer.t phases=1 buses=[b1.2 b2.2] kvs=[7.2 7.2] kvas=[3000 3000] xhl=.1 taps=[1 1.05]
New RegControl.t transformer=t winding=2
New Line.jumper phases=2 bus1=b1.1.3 bus2=b2.1.3 switch=y
New Capacitor.delta bus1=b2 conn=delta kv=12.47 kvar=300
New Capacitor.wye bus1=far.3 phases=1 kv=7.2 kvar=100
Set controlmode=off
"""
    + _ONWARD
    + _UNEQUAL.format("1", "2", "3", kv=7.2),
    "a loop open on one phase": """\
New Line.tail bus1=b1 bus2=far linecode=oh length=3 units=km
New Line.loop bus1=src bus2=far linecode=oh length=4 units=km
New Line.spare bus1=b1 bus2=far linecode=oh length=1 units=km enabled=no
Open Line.loop 2 2
"""
    + _UNEQUAL.format("1", "2", "3", kv=7.2),
}


def script(name):
    return SOURCE + FEEDERS[name] + BASES


def solved_by_opendss(text):
    """Voltages in per unit by (bus, phase), and MW + j MVAr by (element, bus, phase)."""
    from dss import DSS

    context = DSS.NewContext()
    context.Text.Commands(text + "Set tolerance=1e-12 maxiterations=200\nSolve")
    circuit, names = context.ActiveCircuit, phase_names(np.arange(5))
    found = SimpleNamespace(voltage={}, power={})
    for node, volts in zip(circuit.YNodeOrder, circuit.YNodeVarray.view(complex), strict=True):
        bus, phase = node.lower().split(".")
        found.voltage[bus, names[int(phase)]] = volts / 1e3 / circuit.Buses[bus].kVBase
    for name in circuit.AllElementNames:
        circuit.SetActiveElement(name)
        element = circuit.ActiveCktElement
        if element.Enabled and "Control" not in name:
            buses = np.repeat(
                [bus.split(".")[0] for bus in element.BusNames], element.NumConductors
            )
            powers = element.Powers.view(complex) / 1e3
            for bus, node, power in zip(buses, element.NodeOrder, powers, strict=True):
                key = name, str(bus), names[node]
                found.power[key] = found.power.get(key, 0) + power
    found.power = {key: power for key, power in found.power.items() if key[2]}
    return found


def injects(element):
    return element.startswith(("Load", "Vsource"))


def power_rows(bus, phase, branch, power, sigma=1e-3):
    return [
        f"{kind},{bus},{phase},{branch},{float(value)!r},{sigma}"
        for kind, value in (("p", power.real), ("q", power.imag))
    ]


def injection_rows(truth, leaving_out=()):
    injection = {node: 0j for node in truth.voltage if node[1] != "n"}
    for (element, *node), power in truth.power.items():
        if injects(element) and tuple(node) in injection:
            injection[tuple(node)] -= power
    return [
        row
        for (bus, phase), power in injection.items()
        if bus not in leaving_out
        for row in power_rows(bus, phase, "", power, 1e-3 if power else 0)
    ]


def voltage_rows(truth, buses):
    return [
        f"vm,{bus},{phase},,{float(abs(v))!r},0.002"
        for (bus, phase), v in truth.voltage.items()
        if bus in buses and phase != "n"
    ]


def write_readings(path, rows):
    path.write_text("\n".join(["type,bus,phase,branch,value,sigma", *rows]))
    return path


def conductors(grid):
    return list(zip(grid.buses.id, phase_names(grid.buses.phase), strict=True))


def voltage_error(grid, voltage, truth):
    """The largest, after the best common turn."""
    found = dict(zip(conductors(grid), voltage, strict=True))
    ours, theirs = np.array([(found[node], v) for node, v in truth.voltage.items()]).T
    return abs(ours * np.exp(1j * np.angle(np.vdot(ours, theirs))) - theirs).max()
