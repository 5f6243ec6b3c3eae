#!/bin/bash
# A parameter sweep as a job array: task i sets KEY to the i-th of VALUES, and writes to OUTPUT/000, OUTPUT/001, ...
# Submit it again to resume the tasks that ran out of time.
#SBATCH --job-name=parbec
#SBATCH --array=0-2
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=2
#SBATCH --time=24:00:00
#SBATCH --mem=4G
#SBATCH --signal=B:USR1@300
#SBATCH --output=parbec-%A_%a.log
#SBATCH --open-mode=append

# The job inherits the environment of sbatch. Any further `module load` lines go here.

PYTHON=python3
LAUNCHER=(srun --mpi=pmix)  # for Open MPI; (srun --mpi=pmi2) for MPICH or Intel MPI, (srun) for Cray's, or (mpiexec)
CASE=case.toml
OUTPUT=case-sweep
SETTINGS=()  # such as (--set dynamics.until=20)
KEY=model.omega
VALUES=(0.5 0.6 0.7)  # one for each index of --array

value=${VALUES[SLURM_ARRAY_TASK_ID]:?has fewer entries than --array}
folder=$OUTPUT/$(printf %03d "$SLURM_ARRAY_TASK_ID")
printf '%s = %s, in %s\n' "$KEY" "$value" "$folder"

# A file takes its Lustre stripes from its folder, and one stripe is slow. This gives a file more as it grows.
if [[ ! -e $folder ]] && command -v lfs >/dev/null && mkdir -p -- "$folder"; then
    lfs setstripe -E 256M -c 1 -E 4G -c 8 -E -1 -c 32 "$folder" 2>/dev/null
fi

# With exec, SLURM's warning reaches the launcher, which passes it on to the ranks.
exec "${LAUNCHER[@]}" -n "$SLURM_NTASKS" "$PYTHON" -m parbec run "$CASE" --output "$folder" "${SETTINGS[@]}" \
    --set "$KEY=$value"
