"""Start a job for a trial, and fetch its timing. Run as a module, this is one rank of that job."""

from __future__ import annotations

import os
import pickle
import shlex
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

from distlav.core.errors import DistlavError, DistlavWarning
from distlav.parallel.launcher import launcher_rank
from distlav.parallel.world import World
from distlav.scaling.cores import refuse_oversubscription, this_seat
from distlav.scaling.trial import Timing, Trial, run_trial

_TRIAL, _OUTCOME = "trial.pickle", "outcome.pickle"


class JobError(DistlavError):
    """A job died, perhaps for lack of memory or time. One on other ranks may yet succeed."""


def launch_command(ranks: int, launcher: str | None = None) -> list[str]:
    """The words that start a program on some ranks. `-n` suits mpirun, mpiexec and srun."""
    if launcher is None and ranks == 1:
        return []
    try:
        name, *options = shlex.split("mpirun" if launcher is None else launcher)
    except ValueError:
        raise DistlavError(f"cannot read the launcher {launcher!r}. Give a command.") from None
    folders = os.pathsep.join([*os.get_exec_path(), str(Path(sys.executable).parent)])
    program = shutil.which(name, path=folders)
    if program is None:
        raise DistlavError(
            f"there is no {name} on PATH. Install distlav with its `mpi` extra, or load your "
            "site's MPI and name its --launcher."
        )
    return [program, *options, "-n", str(ranks)]


def time_on(
    ranks: int, trial: Trial, launcher: str | None = None, scratch: Path | None = None
) -> Timing:
    """Without a `launcher` the job stays on this host. All hosts must see the `scratch` folder."""
    if launcher is None:  # known beforehand, so spare the host a crowd of processes
        refuse_oversubscription([this_seat()] * ranks, trial.threads)
    command = launch_command(ranks, launcher)
    with tempfile.TemporaryDirectory(prefix=".job-", dir=scratch) as name:
        folder = Path(name).resolve()
        (folder / _TRIAL).write_bytes(pickle.dumps(trial))
        program = [sys.executable, "-m", __name__, str(folder), str(ranks)]
        code = subprocess.run([*command, *program], stdin=subprocess.DEVNULL).returncode
        if code or not (folder / _OUTCOME).exists():
            raise JobError(
                f"the job `{shlex.join(command or program[:3])}` gave no result (exit {code}). "
                f"Check the launcher, and that every host sees {folder.parent}."
            )
        outcome = pickle.loads((folder / _OUTCOME).read_bytes())
    if isinstance(outcome, str):
        raise DistlavError(outcome)
    return outcome


def _work(folder: Path, ranks: int) -> None:
    warnings.simplefilter("ignore", DistlavWarning)  # the timing says whether it converged
    world = None
    outcome: Timing | str
    try:
        world = World.launch()
        if world.size != ranks:
            raise DistlavError(
                f"{ranks} ranks were asked for, but the job has {world.size}. "
                "Use the launcher of the MPI library that mpi4py loads."
            )
        trial = world.on_root(lambda: pickle.loads((folder / _TRIAL).read_bytes()))
        outcome = run_trial(world, trial)
    except DistlavError as error:
        outcome = str(error)
    except Exception:  # the other ranks would wait for ever
        sys.excepthook(*sys.exc_info())
        (world or World()).abort(1)
    if (world.rank if world else launcher_rank()) == 0:
        (folder / _OUTCOME).write_bytes(pickle.dumps(outcome))


if __name__ == "__main__":
    _work(Path(sys.argv[1]), int(sys.argv[2]))
