"""Long lists of numbers, read as arrays, against Python's own parser."""

import json

import numpy as np
import pytest

from distlav import DistlavError
from distlav.io.json_text import read_json

MANY = 1400


@pytest.fixture(autouse=True, params=[1, 1000, 10**6])
def in_pieces(monkeypatch, request):
    monkeypatch.setattr("distlav.io.json_numbers._PIECE", request.param)


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a.json").write_text(text, encoding)
    return read_json(tmp_path / "a.json", arrays=True)


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252"])
def test_every_bit_of_every_number_is_kept(tmp_path, indent, encoding):
    rng = np.random.default_rng(0)
    reals = rng.integers(0, 2**64, MANY, np.uint64).view(float)
    reals = [*reals[np.isfinite(reals)].tolist(), *rng.random(MANY).tolist(), None, 3, 5e-324]
    whole = rng.integers(-(2**63), 2**63, MANY).tolist()
    text = json.dumps({"é": {"reals": reals}, "whole": whole}, indent=indent, ensure_ascii=False)
    found = read(tmp_path, text, encoding)
    assert found["é"]["reals"].tobytes() == np.array(reals, float).tobytes()
    assert found["whole"].dtype == np.int64 and found["whole"].tolist() == whole


@pytest.mark.parametrize(
    "odd", ["true", '"7"', "[1]", "{}", "1e999", "NaN", str(2**63), str(2**70), "-Infinity"]
)
def test_a_list_that_an_array_would_change_stays_a_list(tmp_path, odd):
    text = f"[{'1, ' * MANY}{odd}]"
    assert repr(read(tmp_path, text)) == repr(json.loads(text))


def test_a_list_inside_a_text_is_text(tmp_path):
    content = {'a\\"': f'"{[1] * MANY}', "b": str([2.5] * MANY)}
    content["c"] = ["x"] * MANY + [f"]{[1] * MANY}"]
    content["d"] = ['"'] * MANY + ['"', f"]{[1] * MANY}"]
    assert read(tmp_path, json.dumps(content)) == content


@pytest.mark.parametrize("fault", ["1 2", "1,,2", "1,", "01", "+1", "1.", "0x1", "1_0", "nul"])
@pytest.mark.parametrize("number", ["1", "1.5"])
def test_a_fault_in_a_long_list_or_after_one_names_its_line(tmp_path, fault, number):
    lines = f"{number},\n" * MANY
    for text in (f"[{lines}{fault}]", f"[[{lines}1], [{fault}]]"):
        with pytest.raises(DistlavError, match=f"line {MANY + 1}.*not valid JSON"):
            read(tmp_path, text)
