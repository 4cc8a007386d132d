"""OpenDSS scripts, through dss-python."""

from distlav.io.opendss.circuit import read_opendss

__all__ = ["read_opendss"]
