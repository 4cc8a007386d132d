"""Results in a few lines of text, for an engineer to read in ten seconds."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np

from distlav.core.errors import name_some
from distlav.core.verdicts import MeterStatus
from distlav.meters.readings import AT_BUS, KIND_NAMES
from distlav.results.data import Case, Estimate, Summary
from distlav.results.findings import findings
from distlav.results.phases import about_own_neutral
from distlav.results.trends import Comparison, SeriesTrends, Table

_WORST_METERS = 3
_MOST_ROWS = 10
_MOST_EVENTS = 5
_SURELY_BIASED = 5.0  # standard deviations of the bias


def counted(number: int, one: str, many: str | None = None) -> str:
    """`1 area`, `2,000 areas`."""
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def describe(result: Estimate) -> str:
    """Say whether a solve converged, what can be trusted in it, and what to look at."""
    summary, case = result.summary, result.case
    outcome = "converged" if result.converged else "NOT CONVERGED"
    lines = [
        f"{case.grid.name if case else 'Estimate'}: {outcome} in {summary.seconds:.3g} s "
        f"({_set_up(summary)})",
        _entry("Buses", _by_status(summary.buses)),
        _entry("Meters", _by_status(summary.meters)),
    ]
    test = summary.chi_squared
    if result.converged and test.degrees_of_freedom > 0:
        verdict = "passed" if test.passed else "FAILED"
        lines.append(_entry("Fit", f"chi-squared test {verdict} (p = {test.p_value:.2g})"))
    if case is not None:
        lines += _voltage_range(result, case)
        lines += _entries("Worst meters", _worst_meters(case))
        lines += _entries("Look at", findings(result))
    return "\n".join(lines)


def describe_series(result: Estimate, trends: SeriesTrends) -> str:
    """Sum up a series, given the snapshot that it shows in full."""
    snapshots, ranking = trends.snapshots, trends.ranking
    times, good = snapshots["time"], snapshots["converged"]
    lines = [
        f"{result.whole_case().grid.name}: {good.sum():,} of {counted(len(good), 'snapshot')} "
        f"converged in {np.nansum(snapshots['seconds']):.3g} s ({_set_up(result.summary)})",
        _entry("Times", f"{times[0]} to {times[-1]}"),
    ]
    if not good.all():
        lines.append(_entry("FAILED", name_some(times[~good].tolist())))
    if good.any():
        low, high = snapshots["vm_min_pu"][good].min(), snapshots["vm_max_pu"][good].max()
        bad = snapshots["bad_meters"][good]
        lines.append(_entry("Voltages", f"{low:.3f} to {high:.3f} pu"))
        lines.append(_entry("Bad meters", f"{bad.min():,} to {bad.max():,} a snapshot"))
        for status in ("doubtful", "unobservable"):
            if affected := int((snapshots[f"{status}_buses"][good] > 0).sum()):
                lines.append(_entry("Buses", f"some {status} in {counted(affected, 'snapshot')}"))
    suspects = [
        f"{ranking['id'][k]} ({_place(*(ranking[c][k] for c in ('type', 'bus', 'branch')))}): "
        f"{ranking['fault'][k]}, bad in {ranking['bad_snapshots'][k]:,} of "
        f"{ranking['reported_snapshots'][k]:,}"
        for k in range(min(len(ranking["id"]), _WORST_METERS))
    ]
    lines += _entries("Events", _longest_events(trends.events))
    lines += _entries("Often bad", suspects)
    lines += _entries("Biased", _most_biased(trends.meter_stats, ranking))
    lines += _entries("Look at", [f"At {trends.shown_time}: {text}" for text in findings(result)])
    return "\n".join(lines)


def describe_comparison(comparison: Comparison) -> str:
    """Show what each area gains from estimating together with the others."""
    areas = comparison.areas

    def change(alone: str, together: str, form: str) -> list[str]:
        pairs = zip(areas[alone], areas[together], strict=True)
        return [" -> ".join("-" if np.isnan(x) else format(x, form) for x in p) for p in pairs]

    columns: dict[str, Sequence[object] | np.ndarray] = {
        "area": areas["area"],
        "unobservable buses": change("unobservable_alone", "unobservable_together", ","),
        "median vm sigma, pu": change("vm_sigma_alone_pu", "vm_sigma_together_pu", ".2g"),
        "bad meters caught only together": areas["caught_only_together"],
    }
    return "Each area alone -> all together\n" + format_table(columns, _MOST_ROWS)


def format_table(columns: Mapping[str, Sequence[object] | np.ndarray], most_rows: int) -> str:
    """Lay out the first rows of a table, and count the rest."""
    cells = [[name, *map(str, column[:most_rows])] for name, column in columns.items()]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in cells]
    lines = ["  " + "  ".join(row).rstrip() for row in zip(*padded, strict=True)]
    hidden = len(next(iter(columns.values()))) - most_rows
    return "\n".join([*lines, f"  and {hidden:,} more"] if hidden > 0 else lines)


def _longest_events(events: Table) -> list[str]:
    """The diagnoses that lasted longest, the earliest first. The ranking tells of lone meters."""
    if not events:
        return []
    diagnosed = np.flatnonzero(events["element"] != "meter")
    longest = diagnosed[np.argsort(-events["snapshots"][diagnosed], kind="stable")][:_MOST_EVENTS]
    sentence = "{element} {id}: {fault}, from {first_time} to {last_time}"
    lines = [sentence.format(**{c: events[c][k] for c in events}) for k in np.sort(longest)]
    rest = len(diagnosed) - len(longest)
    return [*lines, f"and {rest:,} more"] if rest else lines


def _most_biased(stats: Table, ranking: Table) -> list[str]:
    """Meters that are surely off by more than their sigma, yet too little to be rejected."""
    if not stats:
        return []
    with np.errstate(all="ignore"):
        sureness = abs(stats["bias"]) / stats["bias_sigma"]
    biased = np.flatnonzero((sureness > _SURELY_BIASED) & (abs(stats["bias"]) > stats["sigma"]))
    ranked = set(ranking["id"])
    worst = [k for k in biased[np.argsort(-sureness[biased])] if stats["id"][k] not in ranked]
    return [
        f"{stats['id'][k]} ({_place(*(stats[c][k] for c in ('type', 'bus', 'branch')))}): "
        f"{stats['bias'][k]:+.3g}, with a sigma of {stats['sigma'][k]:.3g}"
        for k in worst[:_WORST_METERS]
    ]


def _set_up(summary: Summary) -> str:
    return f"{summary.method}, {counted(summary.areas, 'area')} on {counted(summary.ranks, 'rank')}"


def _entry(label: str, text: str) -> str:
    return textwrap.fill(text, 100, initial_indent=f"  {label:<14}", subsequent_indent=" " * 18)


def _entries(label: str, items: list[str]) -> list[str]:
    return [_entry("" if k else label, item) for k, item in enumerate(items)]


def _by_status(counts: dict[str, int]) -> str:
    parts = ", ".join(f"{number:,} {status}" for status, number in counts.items() if number)
    return f"{sum(counts.values()):,}: {parts}" if parts else "none"


def _place(kind: str, bus: str, branch: str) -> str:
    return f"{kind} at bus {bus}" + (f" into branch {branch}" if branch else "")


def _voltage_range(result: Estimate, case: Case) -> list[str]:
    buses = case.grid.buses
    voltage = about_own_neutral(case.grid, result.voltage)
    magnitude = np.where(case.listed & ~buses.neutral, abs(voltage), np.nan)
    if np.isnan(magnitude).all():
        return []
    ends = (np.nanargmin(magnitude), np.nanargmax(magnitude))
    text = " to ".join(f"{magnitude[k]:.3f} pu (bus {buses.labels[k]})" for k in ends)
    return [_entry("Voltages", text)]


def _worst_meters(case: Case) -> list[str]:
    grid, readings, meters = case.grid, case.readings, case.meters
    bad = np.flatnonzero((meters.status == MeterStatus.BAD) & (readings.sigma > 0))
    worst = bad[np.argsort(-abs(meters.residual[bad]) / readings.sigma[bad])[:_WORST_METERS]]
    lines = []
    for k, name in zip(worst, readings.ids(worst), strict=True):
        branch = "" if readings.branch[k] == AT_BUS else grid.branches.id[readings.branch[k]]
        place = _place(KIND_NAMES[readings.kind[k]], grid.buses.labels[readings.bus[k]], branch)
        lines.append(
            f"{name} ({place}) reads {readings.value[k]:.5g}, estimated {meters.estimate[k]:.5g}"
        )
    return lines
