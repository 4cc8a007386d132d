"""MATPOWER cases: `.m` files, and the tables that PYPOWER holds in a dict."""

from distlav.io.matpower.script import read_matpower

__all__ = ["read_matpower"]
