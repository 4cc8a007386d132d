"""Locks that tell whether the run that made a file is still alive."""

import sys


def try_to_lock(descriptor: int) -> bool:
    """Lock an open file, unless another run has. The system lifts it however this process ends."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        pass  # some cluster file systems have no locks
    return True
