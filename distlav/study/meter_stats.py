"""Each meter's bias, drift and true accuracy, from all of its readings in a series.

A meter's error in one snapshot is its reading less what the other meters say. With σ its sigma and
s the standard deviation of its residual, that error has the standard deviation σ² / s if the meter
was in use, and s if not: the larger of the two. Over that, it is the normalised residual z.
"""

from __future__ import annotations

import numpy as np

from distlav.core.arrays import Floats
from distlav.results.trends import Table
from distlav.study.meter_log import Fate

_WILD = 5.0  # robust standard deviations from a meter's median: a passing gross error
_MAD_TO_SIGMA = 1.4826


def summarise(records: np.ndarray) -> Table:
    """Statistics of some meters from their records, one row a meter. NaN: nothing checked it."""
    z, sigma, spread, fate = (
        np.ascontiguousarray(records[name]) for name in ("normalised", "sigma", "spread", "fate")
    )
    with np.errstate(all="ignore"):
        spread = np.maximum(spread, sigma * sigma / spread)
        z[~np.isfinite(z + spread) | (fate == Fate.DIAGNOSED)] = np.nan
        error = z * spread
        distance = abs(z - _median(z)[:, None])
        used = distance <= _WILD * np.maximum(_MAD_TO_SIGMA * _median(distance), 1)[:, None]
        z, error = np.where(used, z, 0), np.where(used, error, 0)
        weight = np.where(used, 1 / spread.astype(float) ** 2, 0)
        stated = _median(np.where(fate == Fate.ABSENT, np.nan, sigma))

        # error = bias + drift (t − mean t), by weighted least squares, with t from 0 to 1
        t = np.linspace(0, 1, z.shape[1])
        powers = np.column_stack([t**0, t, t**2])
        (total, total_t, total_tt), (moment, moment_t, _) = (
            (weight @ powers).T,
            ((weight * error) @ powers).T,
        )
        count, squares = used.sum(axis=1), np.einsum("ij,ij->i", z, z, dtype=float)
        bias, leverage = moment / total, np.where(count > 2, total_tt - total_t**2 / total, np.nan)
        drift = (moment_t - bias * total_t) / leverage
        # A meter that scatters more than its sigma says has a less certain mean.
        scatter = np.fmax((squares - bias * moment) / np.where(count > 1, count - 1, np.nan), 1)
        sigmas, which = np.unique(stated, return_inverse=True)
        return {
            "bias": bias,
            "bias_sigma": np.where(count > 0, np.sqrt(scatter / total), np.nan),
            "drift": drift,
            "drift_sigma": np.sqrt(scatter / leverage),
            "sigma": sigmas.astype(str).astype(float)[which],  # 0.8 again, not 0.800000012
            "readings": count,
            "mean_square": squares / count,
            "redundancy": np.minimum(stated**2 * total / count, 1),
        }


def meter_statistics(places: Table, summary: Table) -> Table:
    """The table `meter_stats`, from `summarise` for all meters."""
    first = {"id": places["id"]} | {c: summary[c] for c in ("bias", "bias_sigma", "drift", "sigma")}
    suggested = {"suggested_sigma": summary["sigma"] * _sigma_factor(summary)}
    return first | suggested | {c: summary[c] for c in ("drift_sigma", "readings")} | places


def _sigma_factor(summary: Table) -> Floats:
    """k, a meter's root mean square error over its sigma; 1 where nothing checked it.

    With c the k² of the meters at large, and S the meter's redundancy, mean z² = S k² + (1 − S) c.
    Over n readings that mean has a variance of 2 c² / n. Taking k² as c ± c beforehand gives
    k² = c + (mean z² − c) S / (S² + 2 / n).
    """
    checked = summary["readings"] > 0
    factor = np.ones(len(checked))
    if checked.any():
        n, square, share = (summary[c][checked] for c in ("readings", "mean_square", "redundancy"))
        usual = np.median(square / (1 - 2 / (9 * n)) ** 3)  # the median of χ² / n, nearly
        estimate = usual + (square - usual) * share / (share**2 + 2 / n)
        # A small k² is a small difference of large numbers, and too small a sigma does harm.
        factor[checked] = np.sqrt(np.maximum(estimate, square / 2))
    return np.where(factor > 0, factor, 1)


def _median(rows: Floats) -> Floats:
    """Of each row, without its NaN. `nanmedian` loops over the rows in Python."""
    ordered, count = np.sort(rows, axis=1), rows.shape[1] - np.isnan(rows).sum(axis=1)
    middle = np.column_stack([np.maximum(count - 1, 0) // 2, count // 2])
    return np.take_along_axis(ordered, middle, axis=1).mean(axis=1)
