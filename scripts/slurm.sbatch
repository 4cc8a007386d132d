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
set -eu

# Load your site's MPI here, as in `module load openmpi`, and name the environment.
. "${DISTLAV_ENVIRONMENT:-$HOME/distlav-env}/bin/activate"

# Fill the kernel cache once, on a compute node, so that the ranks do not all compile.
export NUMBA_CACHE_DIR="${NUMBA_CACHE_DIR:-$HOME/.cache/distlav-kernels}"
srun --nodes=1 --ntasks=2 distlav demo >/dev/null

srun --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit \
    distlav estimate "$1" "$2" --out "$3" --threads "$SLURM_CPUS_PER_TASK"
