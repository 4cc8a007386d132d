"""What a launcher tells a process through its environment, and whether MPI can work with it."""

from __future__ import annotations

import os
from collections.abc import Sequence

from distlav.core.errors import DistlavError

_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID")


def launcher_rank() -> int:
    """This process's number according to its launcher, known even where MPI cannot start."""
    return _from_environment(_RANK_VARIABLES)


def started_a_job() -> bool:
    """Whether this process is one of several ranks. PMIx alone does not say of how many."""
    if os.environ.get("DISTLAV_NO_MPI", "") not in ("", "0"):
        return False
    size = _from_environment(_SIZE_VARIABLES)
    return size > 1 if size else "PMIX_RANK" in os.environ


def in_slurm_step() -> bool:
    return "SLURM_STEP_NUM_TASKS" in os.environ


def library_name(version: str) -> str:
    """The name and number in an MPI library's account of itself."""
    return " ".join(version.splitlines()[0].partition(",")[0].replace("Version:", "").split())


def no_library(error: Exception) -> DistlavError:
    return _error(
        f"this run is one rank of a job, but MPI does not load ({str(error).splitlines()[0]}). "
        "Install distlav with its `mpi` extra, or on a cluster load its MPI and "
        "`pip install mpi4py`."
    )


def check_protocol(library: str) -> None:
    """An MPICH that was built without PMIx aborts the process if its launcher speaks only that."""
    only_pmix = "PMIX_RANK" in os.environ and not {"PMI_FD", "PMI_PORT"} & set(os.environ)
    if only_pmix and "MPICH configure:" in library and "pmix" not in library.lower():
        raise _mismatch(f"the launcher speaks PMIx, but {library_name(library)} does not")


def check_size(library: str, size: int) -> None:
    if size < (expected := _from_environment(_SIZE_VARIABLES)):
        name = library_name(library)
        raise _mismatch(f"the launcher started {expected} ranks, but {name} sees {size}")


def _mismatch(symptom: str) -> DistlavError:
    srun = " With srun, name the library's protocol: --mpi=pmix or --mpi=pmi2." * in_slurm_step()
    return _error(
        f"{symptom}: the launcher belongs to another MPI. Use that library's own mpirun, or set "
        f"MPI4PY_LIBMPI to the launcher's libmpi.{srun}"
    )


def _error(message: str) -> DistlavError:
    return DistlavError(
        f"{message} If each process is to work by itself, as in an interactive step or a task "
        "farm, add --no-mpi or set DISTLAV_NO_MPI=1."
    )


def _from_environment(names: Sequence[str]) -> int:
    found = (os.environ.get(name, "") for name in names)
    return next((int(text) for text in found if text.isdigit()), 0)


def share_cores_politely() -> None:
    """MPICH's ranks spin as they wait. With more ranks than cores, that is ten times as slow."""
    if int(os.environ.get("MPI_LOCALNRANKS", "1")) > (os.cpu_count() or 1):
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "64")
