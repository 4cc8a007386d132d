"""Colours, shared by the page and the plots. Red and amber are kept for trouble."""

BAD = "#cf2e2e"
DOUBTFUL = "#f0a500"
PSEUDO = "#e0c07a"
INK = "#1d2733"
MUTED = "#8793a1"
BLUE = "#3274b5"

_CATEGORIES = (
    *(BLUE, "#3aa688", "#8a68c2", "#62b8dc", "#8fae45", "#2b4a73"),
    *("#c58fcb", "#1f7367", "#a39273", "#93a2e8", "#6d7f8c", "#8fd3b6"),
)


def category_colour(number: int) -> str:
    """The colour of an area, a stage or a line. After twelve, the colours repeat."""
    return _CATEGORIES[number % len(_CATEGORIES)]
