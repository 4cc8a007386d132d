"""A small file that unpacks to a huge one is refused before it takes the memory."""

import gzip
import struct
import tracemalloc
import zipfile
import zlib

import pytest

from distlav.core.errors import DistlavError
from distlav.io.grids import read_grid

SIZE = 40 * 2**20


def mat(path, declared=SIZE):
    packed = zlib.compress(struct.pack("<II", 14, declared) + bytes(SIZE))
    head = b"MATLAB 5.0".ljust(124) + b"\x00\x01IM"
    path.write_bytes(head + struct.pack("<II", 15, len(packed)) + packed)


def archive(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("EQ.xml", bytes(SIZE))
        file.writestr("padding.bin", bytes(SIZE // 100), zipfile.ZIP_STORED)


@pytest.mark.parametrize(
    ("name", "make", "message"),
    [
        ("a.mat", mat, "unpacks to more than"),
        ("a.mat", lambda path: mat(path, declared=64), "does not end where it says"),
        ("a.zip", archive, "unpacks to more than"),
        ("a.xiidm.gz", lambda path: path.write_bytes(gzip.compress(bytes(SIZE))), "unpacks to"),
    ],
)
def test_it_is_refused_in_little_memory(tmp_path, name, make, message):
    make(tmp_path / name)
    tracemalloc.start()
    try:
        with pytest.raises(DistlavError, match=message):
            read_grid(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < SIZE / 5
    finally:
        tracemalloc.stop()
