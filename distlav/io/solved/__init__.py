"""The solved case: the user's own grid file with an estimate in it, and all else kept."""

from distlav.io.solved.writer import check_solved_case, write_solved_case

__all__ = ["check_solved_case", "write_solved_case"]
