"""The IEEE 14-bus test system, so that the package works with no data files.

It represents part of the American Electric Power system in February 1962. The figures are those of
the University of Washington's Power Systems Test Case Archive, as MATPOWER's `case14` gives them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from distlav.grid.model import Branches, Buses, Grid

_BASE_MVA = 100.0

# bus: (magnitude in pu, angle in degrees, load in MVA, generation in MVA)
_BUSES = {
    1: (1.060, 0.00, 0, 232.4 - 16.9j),
    2: (1.045, -4.98, 21.7 + 12.7j, 40 + 42.4j),
    3: (1.010, -12.72, 94.2 + 19j, 23.4j),
    4: (1.019, -10.33, 47.8 - 3.9j, 0),
    5: (1.020, -8.78, 7.6 + 1.6j, 0),
    6: (1.070, -14.22, 11.2 + 7.5j, 12.2j),
    7: (1.062, -13.37, 0, 0),
    8: (1.090, -13.36, 0, 17.4j),
    9: (1.056, -14.94, 29.5 + 16.6j, 0),
    10: (1.051, -15.10, 9 + 5.8j, 0),
    11: (1.057, -14.79, 3.5 + 1.8j, 0),
    12: (1.055, -15.07, 6.1 + 1.6j, 0),
    13: (1.050, -15.16, 13.5 + 5.8j, 0),
    14: (1.036, -16.04, 14.9 + 5j, 0),
}
_REFERENCE_BUS = 1
_CAPACITOR_BUS, _CAPACITOR_MVAR = 9, 19

# (from, to): (impedance in pu, charging in pu, ratio)
_BRANCHES = {
    (1, 2): (0.01938 + 0.05917j, 0.0528, 1),
    (1, 5): (0.05403 + 0.22304j, 0.0492, 1),
    (2, 3): (0.04699 + 0.19797j, 0.0438, 1),
    (2, 4): (0.05811 + 0.17632j, 0.0340, 1),
    (2, 5): (0.05695 + 0.17388j, 0.0346, 1),
    (3, 4): (0.06701 + 0.17103j, 0.0128, 1),
    (4, 5): (0.01335 + 0.04211j, 0, 1),
    (4, 7): (0.20912j, 0, 0.978),
    (4, 9): (0.55618j, 0, 0.969),
    (5, 6): (0.25202j, 0, 0.932),
    (6, 11): (0.09498 + 0.19890j, 0, 1),
    (6, 12): (0.12291 + 0.25581j, 0, 1),
    (6, 13): (0.06615 + 0.13027j, 0, 1),
    (7, 8): (0.17615j, 0, 1),
    (7, 9): (0.11001j, 0, 1),
    (9, 10): (0.03181 + 0.08450j, 0, 1),
    (9, 14): (0.12711 + 0.27038j, 0, 1),
    (10, 11): (0.08205 + 0.19207j, 0, 1),
    (12, 13): (0.22092 + 0.19988j, 0, 1),
    (13, 14): (0.17093 + 0.34802j, 0, 1),
}

_VM_LIMITS = 0.94, 1.06
# bus: the most MW, and the least and the most MVAr
_GENERATOR_LIMITS = {
    1: (332.4, 0, 10),
    2: (140, -40, 50),
    3: (100, 0, 40),
    6: (100, -6, 24),
    8: (100, -6, 24),
}


def ieee14() -> Grid:
    """Build the grid."""
    number = np.array(list(_BUSES))
    magnitude, angle, load, generation = map(np.array, zip(*_BUSES.values(), strict=True))
    buses = Buses.build(
        number,
        shunt=(number == _CAPACITOR_BUS) * 1j * _CAPACITOR_MVAR / _BASE_MVA,
        load=load / _BASE_MVA,
        generation=generation / _BASE_MVA,
        passive=(load == 0) & (generation == 0),
        regulated=generation != 0,
        reference=number == _REFERENCE_BUS,
        stored_voltage=magnitude * np.exp(1j * np.radians(angle)),
        area="1",
        zone="1",
        vm_min=_VM_LIMITS[0],
        vm_max=_VM_LIMITS[1],
    )
    from_bus, to_bus = np.array(list(_BRANCHES)).T - 1
    impedance, charging, ratio = map(np.array, zip(*_BRANCHES.values(), strict=True))
    branches = Branches.build(
        np.arange(1, len(_BRANCHES) + 1),
        from_bus,
        to_bus,
        impedance,
        shunt_from=0.5j * charging,
        shunt_to=0.5j * charging,
        tap=ratio,
    )
    p_max, q_min, q_max = np.array(list(_GENERATOR_LIMITS.values())).T / _BASE_MVA
    generators = replace(
        buses.lumped_generators(), p_min=0 * p_max, p_max=p_max, q_min=q_min, q_max=q_max
    )
    return Grid("case14", _BASE_MVA, buses, branches, buses.lumped_loads(), generators)
