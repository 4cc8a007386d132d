"""Read and write meters' readings."""

from distlav.io.readings.snapshot import read_measurements
from distlav.io.readings.write import write_measurements, write_series

__all__ = ["read_measurements", "write_measurements", "write_series"]
