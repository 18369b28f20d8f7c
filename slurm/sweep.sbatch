#!/bin/bash
# Strong scaling: one job on 1, 2, 4, ... ranks, up to the whole allocation. The times go to sweep-JOB.csv.
# Give --blocks, as a multiple of the most ranks, so that every run does the same work and gets the same answer.
# Later runs may find the input in the page cache, unless it is larger than the nodes' memory.
# Arguments replace those below: sbatch slurm/sweep.sbatch flow.h5 --svd-rank 15 --blocks 256

# ---- Edit from here ----
#SBATCH --job-name=mpirdmd-sweep
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=2
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=1500M
#SBATCH --time=01:00:00

# module load openmpi; source ~/mpirdmd/.venv/bin/activate
arguments=('snapshots/step_*.h5' --svd-rank 15 --blocks 256)
interface=${SLURM_MPI_TYPE:-}  # one of `srun --mpi=list`; if empty, it follows from the MPI library
# ---- to here ----

set -euo pipefail
(($# == 0)) || arguments=("$@")
[[ $interface ]] || case $(python3 -m mpi4py --mpi-lib-version) in
    *CRAY* | *Cray* | *Intel*) ;;  # the site's default
    *"Open MPI"*) interface=pmix ;;
    *MPICH*) interface=pmi2 ;;
esac

table=sweep-$SLURM_JOB_ID.csv
tasks=${SLURM_NTASKS:-$((SLURM_JOB_NUM_NODES * SLURM_NTASKS_PER_NODE))}
per_node=$((tasks / SLURM_JOB_NUM_NODES))
echo ranks,nodes,seconds >"$table"
for ((wanted = 1; wanted < 2 * tasks; wanted *= 2)); do
    ranks=$((wanted < tasks ? wanted : tasks))
    nodes=$(((ranks + per_node - 1) / per_node))
    report=$(srun ${interface:+"--mpi=$interface"} --ntasks="$ranks" --nodes="$nodes" \
        --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --kill-on-bad-exit mpirdmd run "${arguments[@]}")
    echo "$ranks,$nodes,$(awk '$1 == "Time:" { print $2 }' <<<"$report")" >>"$table"
done
cat "$table"
