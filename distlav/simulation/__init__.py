"""Readings with a known truth, for trying distlav out and for judging estimators."""

from distlav.simulation.accuracy import oracle, relative_error
from distlav.simulation.faults import TrueFault
from distlav.simulation.metering import PMU, SCADA, TYPES, full_metering, thin_metering
from distlav.simulation.powerflow import power_flow
from distlav.simulation.requests import FAULTS
from distlav.simulation.series import simulate_series
from distlav.simulation.snapshot import Simulation, simulate
from distlav.simulation.tiling import tile

__all__ = [
    "FAULTS",
    "PMU",
    "SCADA",
    "TYPES",
    "Simulation",
    "TrueFault",
    "full_metering",
    "oracle",
    "power_flow",
    "relative_error",
    "simulate",
    "simulate_series",
    "thin_metering",
    "tile",
]
