"""Keep users' text from running as a formula when a CSV file opens in a spreadsheet.

Such text gains a leading apostrophe. So does text that only looks guarded, so that `unguard`
restores every id exactly.
"""

import polars as pl

_FORMULA = r"'*(?:\s*[=+\-@＝＋－＠]|[\t\r\n])"
_NUMBER = r"^[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?$"


def guard(text: pl.Expr) -> pl.Expr:
    """Put an apostrophe before text that starts like a formula; a plain number stays."""
    risky = text.str.contains(f"^{_FORMULA}") & ~text.str.contains(_NUMBER)
    return pl.when(risky).then("'" + text).otherwise(text)


def unguard(text: pl.Expr) -> pl.Expr:
    """Undo `guard`."""
    return pl.when(text.str.contains(f"^'{_FORMULA}")).then(text.str.slice(1)).otherwise(text)
