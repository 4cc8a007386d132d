"""MATPOWER cases: `.m` and `.mat` files, and the tables that PYPOWER holds in a dict."""

from distlav.io.matpower.script import read_matpower
from distlav.io.matpower.structs import from_pypower, read_mat
from distlav.io.matpower.writer import write_matpower

__all__ = ["from_pypower", "read_mat", "read_matpower", "write_matpower"]
