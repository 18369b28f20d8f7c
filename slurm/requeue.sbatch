#!/bin/bash
# One decomposition that may outlast its time limit: shortly before it, the job saves its work and queues itself again.
# Slurm does the same after a preemption or the failure of a node. Each start resumes from the checkpoint.
# Arguments replace those below: sbatch slurm/requeue.sbatch flow.h5 --svd-rank 15 -o modes.h5

# ---- Edit from here ----
#SBATCH --job-name=mpirdmd
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=2
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=1500M
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# module load openmpi; source ~/mpirdmd/.venv/bin/activate
arguments=('snapshots/step_*.h5' --svd-rank 15 -o modes.h5)
checkpoint=checkpoint-$SLURM_JOB_ID  # on a file system that all nodes see; a requeued job keeps its number
most_restarts=20
interface=${SLURM_MPI_TYPE:-}  # one of `srun --mpi=list`; if empty, it follows from the MPI library
# ---- to here ----

set -euo pipefail
(($# == 0)) || arguments=("$@")
[[ $interface ]] || case $(python3 -m mpi4py --mpi-lib-version) in
    *CRAY* | *Cray* | *Intel*) ;;  # the site's default
    *"Open MPI"*) interface=pmix ;;
    *MPICH*) interface=pmi2 ;;
esac

# The warning comes to this shell, which passes it on to the ranks. A shell handles a signal only while in `wait`.
warned=0
trap 'warned=1; scancel --signal=USR1 "$SLURM_JOB_ID" || true' USR1
srun ${interface:+"--mpi=$interface"} --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --kill-on-bad-exit \
    mpirdmd run --checkpoint "$checkpoint" "${arguments[@]}" &
step=$!
while kill -0 "$step" 2>/dev/null; do wait "$step" || true; done
status=0
wait "$step" || status=$?

# The status 2 means bad input, which another start would not mend.
if ((warned && status != 0 && status != 2 && ${SLURM_RESTART_COUNT:-0} < most_restarts)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
