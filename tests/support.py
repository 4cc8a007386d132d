"""Helpers that several test modules share."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
_SHARED_DATA = ROOT.parent / "shared" / "data"


def shared_file(*parts):
    """A public file with a known answer, kept beside the checkout; skips the test without it."""
    path = _SHARED_DATA.joinpath(*parts)
    if not path.exists():
        pytest.skip(f"needs the public data file {'/'.join(parts)} in ../shared/data")
    return path
