#!/bin/bash
# A strong-scaling study: the same steps timed on more and more of this job's ranks.
# On a real cluster add --exclusive, so that other jobs do not disturb the timings.
#SBATCH --job-name=parbec
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=2
#SBATCH --time=01:00:00
#SBATCH --mem=4G
#SBATCH --output=parbec-%j.log

# The job inherits the environment of sbatch. Any further `module load` lines go here.

PYTHON=python3
LAUNCHER=(srun --mpi=pmix)  # for Open MPI; (srun --mpi=pmi2) for MPICH or Intel MPI, (srun) for Cray's, or (mpiexec)
CASE=case.toml
OUTPUT=case-scaling
SETTINGS=()  # such as (--set dynamics.order=4 --steps 50), or (--weak) for weak scaling
RANKS=1,2  # at most the job's nodes times its tasks a node

# A file takes its Lustre stripes from its folder, and one stripe is slow. This gives a file more as it grows.
if [[ ! -e $OUTPUT ]] && command -v lfs >/dev/null && mkdir -p -- "$OUTPUT"; then
    lfs setstripe -E 256M -c 1 -E 4G -c 8 -E -1 -c 32 "$OUTPUT" 2>/dev/null
fi

exec "$PYTHON" -m parbec scaling "$CASE" --ranks "$RANKS" --launcher "$(printf '%q ' "${LAUNCHER[@]}")" \
    --output "$OUTPUT" "${SETTINGS[@]}"
