"""PSS/E RAW files, revisions 23 and 29 to 36."""

from distlav.io.psse.reader import read_raw

__all__ = ["read_raw"]
