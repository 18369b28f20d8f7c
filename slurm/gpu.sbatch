#!/bin/bash
# One decomposition on GPU nodes, with a rank on each GPU.
# Arguments replace those below: sbatch slurm/gpu.sbatch flow.h5 --svd-rank 15 -o modes.h5

# A rank should get about as much host memory as its GPU has, here 80G: it pins two blocks, and keeps the factors.

# ---- Edit from here ----
#SBATCH --job-name=mpirdmd
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-task=1
#SBATCH --cpus-per-task=4
#SBATCH --mem-per-cpu=20G
#SBATCH --time=01:00:00

# module load openmpi cuda; source ~/mpirdmd/.venv/bin/activate
arguments=('snapshots/step_*.h5' --svd-rank 15 -o modes.h5)  # add --checkpoint FOLDER to survive the time limit
interface=${SLURM_MPI_TYPE:-}  # one of `srun --mpi=list`; if empty, it follows from the MPI library
# ---- to here ----

set -euo pipefail
(($# == 0)) || arguments=("$@")
[[ $interface ]] || case $(python3 -m mpi4py --mpi-lib-version) in
    *CRAY* | *Cray* | *Intel*) ;;  # the site's default
    *"Open MPI"*) interface=pmix ;;
    *MPICH*) interface=pmi2 ;;
esac

srun ${interface:+"--mpi=$interface"} --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --kill-on-bad-exit \
    mpirdmd run --device gpu "${arguments[@]}"
