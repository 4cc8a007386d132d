"""The page's glossary, for a reader who has only the page."""

from __future__ import annotations

from markupsafe import Markup

from distlav.report.widgets.markup import element, section

_MEANINGS = {
    "Bad meter": "It lies too far from what the others imply, and is left out of the estimate.",
    "Critical meter": "No other meter checks it, so an error in it would not show.",
    "Unused meter": "It took no part, for the reason given beside it.",
    "Doubtful bus": "Another explanation of the bad data nearby would give it another voltage.",
    "Unobservable bus": "Too few good meters tie it to the rest.",
    "Pseudo bus": "Its voltage rests on a forecast or a schedule, not on meters alone.",
    "Likely, possible": "A likely cause is the best explanation. A possible one ties with another.",
    "Sigma": "A standard deviation. The truth is within two of them 95 times in 100.",
    "Sigmas off": "A residual's size over the meter's own sigma.",
    "Normalised residual": "A residual over its own standard deviation. It is seldom over 3.",
    "Chi-squared test": "Whether the meters in use fit the estimate within their sigmas.",
    "Injection": "Generation minus load.",
}


def word_section() -> Markup:
    entries = (
        element("div", element("dt", word), element("dd", meaning))
        for word, meaning in _MEANINGS.items()
    )
    return section(
        "words", "Words", "As this page uses them.", element("dl", *entries, class_="panel")
    )
