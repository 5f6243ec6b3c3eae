#!/bin/bash
# One parbec run. If time runs out it writes a checkpoint and exits with 75; submit it again to go on.
#SBATCH --job-name=parbec
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=2
#SBATCH --time=24:00:00
#SBATCH --mem=4G
#SBATCH --signal=B:USR1@300
#SBATCH --output=parbec-%j.log
#SBATCH --open-mode=append

# The job inherits the environment of sbatch. Any further `module load` lines go here.

PYTHON=python3
LAUNCHER=(srun --mpi=pmix)  # for Open MPI; (srun --mpi=pmi2) for MPICH or Intel MPI, (srun) for Cray's, or (mpiexec)
CASE=case.toml
OUTPUT=case
SETTINGS=()  # such as (--set dynamics.until=20)

# A file takes its Lustre stripes from its folder, and one stripe is slow. This gives a file more as it grows.
if [[ ! -e $OUTPUT ]] && command -v lfs >/dev/null && mkdir -p -- "$OUTPUT"; then
    lfs setstripe -E 256M -c 1 -E 4G -c 8 -E -1 -c 32 "$OUTPUT" 2>/dev/null
fi

# With exec, SLURM's warning reaches the launcher, which passes it on to the ranks.
exec "${LAUNCHER[@]}" -n "$SLURM_NTASKS" "$PYTHON" -m parbec run "$CASE" --output "$OUTPUT" "${SETTINGS[@]}"
