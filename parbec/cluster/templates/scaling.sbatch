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
LAUNCHER=(srun --mpi=pmix)  # or (mpirun)
CASE=case.toml
OUTPUT=case-scaling
SETTINGS=()  # such as (--set dynamics.order=4 --steps 50), or (--weak) for weak scaling
RANKS=1,2  # at most the job's nodes times its tasks a node

exec "$PYTHON" -m parbec scaling "$CASE" --ranks "$RANKS" --launcher "$(printf '%q ' "${LAUNCHER[@]}")" \
    --output "$OUTPUT" "${SETTINGS[@]}"
