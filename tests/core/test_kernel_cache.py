"""A build is found again exactly when nothing that went into it has changed."""

import importlib
import shutil
import subprocess
import sys

import numba
import pytest
from support import ROOT

from distlav import DistlavWarning
from distlav.core import kernel_cache
from distlav.core.fingerprint import source_digest

SOURCES = {
    "constants": """
from typing import NamedTuple
SCALE = 2
OFFSET = 100
UNUSED = 5
class Pair(NamedTuple):
    first: int
    second: int
""",
    "helpers": """
from distlav.core.kernels import inlined, kernel
from sample import constants
@inlined
def shift(x):
    return x + constants.OFFSET
@kernel
def callee(x):
    return shift(x) + 0
""",
    "top": """
from distlav.core.kernels import kernel
from sample.constants import SCALE
from sample.helpers import callee
@kernel
def outer(x):
    return SCALE * callee(x)
@kernel
def first(pair):
    return pair.first
""",
}


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Import the sample afresh from a new folder, with one piece of its text replaced."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(kernel_cache, "_BESIDE_THE_PACKAGE", tmp_path / "beside")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))

    def forget():
        for name in [name for name in sys.modules if name.partition(".")[0] == "sample"]:
            del sys.modules[name]

    def install(old="", new=""):
        forget()
        package = tmp_path / f"copy{len(list(tmp_path.glob('copy*')))}" / "sample"
        package.mkdir(parents=True)
        for name, text in (SOURCES | {"__init__": ""}).items():
            (package / f"{name}.py").write_text(text.replace(old, new))
        monkeypatch.syspath_prepend(package.parent)
        return importlib.import_module("sample.top")

    yield install
    forget()


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("SCALE = 2", "SCALE = 3", True),
        ("OFFSET = 100", "OFFSET = 100.0", True),
        ("x + constants", "x - constants", True),
        ("+ 0", "+ 1", True),
        ("UNUSED = 5", "UNUSED = 6", False),
        ("pair.first", "pair.second", False),
        ("@kernel", "# a comment\n\n@kernel", False),
    ],
)
def test_the_digest_follows_what_a_kernel_uses_and_nothing_else(install, old, new, matters):
    before = source_digest(install().outer)
    assert (source_digest(install(old, new).outer) != before) == matters


def test_a_constant_from_another_file_is_never_stale(install):
    assert install().outer(1) == 202
    assert install("OFFSET = 100", "OFFSET = 200").outer(1) == 402


def test_a_new_kernel_can_be_compiled_against_a_stored_one(install):
    install().callee(1)
    top = install("SCALE = 2", "SCALE = 3")
    assert (top.callee(1), top.outer(1)) == (101, 303)
    assert not top.callee.stats.cache_misses and top.outer.stats.cache_misses


def test_fields_that_change_places_are_never_stale(install):
    for change in (), ("first: int\n    second: int", "second: int\n    first: int"):
        top = install(*change)
        assert top.first(sys.modules["sample.constants"].Pair(first=1, second=2)) == 1


def test_a_cache_serves_after_both_it_and_the_package_have_moved(install, tmp_path, monkeypatch):
    install().outer(1)
    shutil.move(tmp_path / "cache", tmp_path / "moved")
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "moved"))
    monkeypatch.setattr(kernel_cache, "writable_folder", lambda: None)
    outer = install().outer
    assert outer(1) == 202
    assert not outer.stats.cache_misses


def test_another_processor_has_builds_of_its_own(install, monkeypatch):
    install().outer(1)
    assert len(install().outer.builds()) == 1
    outer = install().outer
    monkeypatch.setattr(type(outer.targetctx.codegen()), "magic_tuple", lambda _: "another")
    assert outer.builds() == []


def test_a_damaged_build_is_made_again(install):
    outer = install().outer
    outer(1)
    (build,) = outer.builds()
    build.write_bytes(build.read_bytes()[:100])
    assert install().outer(1) == 202
    assert build.stat().st_size > 100


def test_a_cache_that_cannot_be_written_is_reported(install, tmp_path):
    for name in "cache", "beside", "home":
        (tmp_path / name).touch()
    kernel_cache._warn_once.cache_clear()
    with pytest.warns(DistlavWarning, match="NUMBA_CACHE_DIR"):
        assert install().outer(1) == 202


def test_processes_that_start_together_compile_once(install, tmp_path):
    install()
    program = (
        "from sample.top import outer; print(flush=True); input(); outer(1); "
        "print(len(outer.stats.cache_misses))"
    )
    environment = {"NUMBA_CACHE_DIR": tmp_path / "cache", "PYTHONPATH": ROOT}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    command = [sys.executable, "-c", program]
    jobs = [
        subprocess.Popen(command, cwd=tmp_path / "copy0", env=environment, **pipes) for _ in "ab"
    ]
    for job in jobs:
        job.stdout.readline()
    for job in jobs:
        job.stdin.write(b"\n")
    assert sorted(int(job.communicate(timeout=120)[0]) for job in jobs) == [0, 1]
