"""The grid as the page needs it: what joins what, where to draw it, and how much of it fits."""
