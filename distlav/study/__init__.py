"""Studies of more than one solve, and the files that they leave: a series, or areas compared."""
