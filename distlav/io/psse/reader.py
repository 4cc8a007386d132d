"""Hands each record of a RAW file to the function that models it."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from distlav.grid.model import Grid
from distlav.io.psse import devices, network
from distlav.io.psse.draft import Draft
from distlav.io.psse.fields import Record
from distlav.io.psse.records import RawFile
from distlav.io.psse.transformers import Transformers
from distlav.io.text import read_text

# Names, groupings and schedules. The sections of a multi-section line are branches of their own.
_NO_EQUIPMENT = {
    *("area", "zone", "owner", "inter-area transfer", "multi-section line"),
    *("voltage droop control", "load type", "interface", "interface element"),
}


def read_raw(path: Path) -> Grid:
    """Read a RAW file. Branches are named `from-to-circuit`, and star points follow the buses."""
    return read_draft(path, read_text(path)).finish()


def read_draft(path: Path, text: str) -> Draft:
    """The rows of the grid in a RAW file's text, each with the lines that it came from."""
    draft, transformers = Draft(RawFile(path, text)), Transformers()
    readers: dict[str, Callable[[Record, Draft], None]] = {
        "bus": network.read_bus,
        "load": network.read_load,
        "fixed shunt": network.read_fixed_shunt,
        "switched shunt": network.read_switched_shunt,
        "generator": network.read_generator,
        "branch": network.read_branch,
        "switching device rating set": network.read_rating_set,
        "system switching device": network.read_switching_device,
        "substation": network.read_substation,
        "transformer": transformers.read,
        "transformer adjustment": transformers.read_adjustment,
        "impedance correction": transformers.read_correction_table,
        "two-terminal dc": devices.read_two_terminal_dc,
        "voltage source converter": devices.read_vsc_dc,
        "multi-terminal dc": devices.read_multi_terminal_dc,
        "facts device": devices.read_facts_device,
        "gne device": devices.read_gne_device,
        "induction machine": devices.read_induction_machine,
    }
    for record in draft.file.all_records():
        if record.kind not in _NO_EQUIPMENT:
            readers[record.kind](record, draft)
    transformers.correct_impedances(draft)
    network.use_set_points_if_unsolved(draft)
    return draft
