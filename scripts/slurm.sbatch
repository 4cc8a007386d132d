#!/bin/sh
# One estimate under Slurm. This is a template: see docs/cluster.md for what has been tried.
#
#     sbatch scripts/slurm.sbatch GRID READINGS OUT
#
#SBATCH --job-name=distlav
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=8
#SBATCH --cpus-per-task=1
#SBATCH --time=00:30:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -eu

# Load your site's MPI here, as in `module load openmpi`, and name the environment.
. "${DISTLAV_ENVIRONMENT:-$HOME/distlav-env}/bin/activate"
# How srun speaks to it: pmix for Open MPI, pmi2 for MPICH. `srun --mpi=list` says what there is.
protocol=${DISTLAV_PROTOCOL:-pmix}

# Fill the kernel cache on a compute node. After the first time this takes seconds.
export NUMBA_CACHE_DIR="${NUMBA_CACHE_DIR:-$HOME/.cache}"
srun --nodes=1 --ntasks=1 distlav compile --no-mpi

# With --resume, a job that is requeued goes on with its series. A single snapshot ignores it.
srun --mpi="$protocol" --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit \
    distlav estimate "$1" "$2" --out "$3" --threads "$SLURM_CPUS_PER_TASK" --resume
