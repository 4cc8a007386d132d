"""Makes a multiphase grid from its elements' primitive admittance matrices, for any reader."""

from distlav.io.multiphase.assembly import assemble
from distlav.io.multiphase.parts import Connection, Hookup, Passive, PhaseCircuit, Source

__all__ = ["Connection", "Hookup", "Passive", "PhaseCircuit", "Source", "assemble"]
