"""`--solved-case`, for a snapshot and for a series."""

import numpy as np
import pandas as pd
import pytest

import distlav
from distlav.cli import main


def run(*arguments):
    return main([str(argument) for argument in arguments])


@pytest.mark.parametrize("snapshots", [[], ["--snapshots", 3]], ids=["snapshot", "series"])
def test_the_case_holds_the_last_voltages(tmp_path, snapshots):
    meters, case = tmp_path / "meters.csv", tmp_path / "out" / "solved.m"
    assert run("simulate", "case14", "--out", meters, *snapshots) == 0
    options = "--out", tmp_path / "out", "--no-report", "--solved-case", case
    assert run("estimate", "case14", meters, *options) == 0
    last = pd.read_csv(tmp_path / "out" / "buses.csv").tail(14)
    voltage = (last.vm_pu * np.exp(1j * np.radians(last.va_deg))).to_numpy()
    assert distlav.read_grid(case).buses.stored_voltage == pytest.approx(voltage, abs=1e-12)


def test_a_wrong_name_is_refused_before_any_work(tmp_path, capsys):
    meters, out = tmp_path / "meters.csv", tmp_path / "out"
    run("simulate", "case14", "--out", meters)
    assert run("estimate", "case14", meters, "--out", out, "--solved-case", tmp_path / "a.raw") == 2
    assert "End the name with .m" in capsys.readouterr().err
    assert not out.exists()
