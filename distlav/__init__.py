"""Robust, distributed state estimation for power grids."""

__version__ = "0.1.0"
