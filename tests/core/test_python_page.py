import re

from support import ROOT


def test_the_example_runs_and_names_bad_meters(capsys):
    page = (ROOT / "docs" / "python.md").read_text()
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], names)
    assert names["second"].summary.warm_start
    assert " bad " in capsys.readouterr().out
