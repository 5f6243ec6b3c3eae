#!/bin/bash
# A parbec run that outlasts the time limit: it writes a checkpoint, goes back into the queue, and resumes.
#SBATCH --job-name=parbec
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=2
#SBATCH --time=24:00:00
#SBATCH --mem=4G
#SBATCH --signal=B:USR1@300
#SBATCH --output=parbec-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue

# The job inherits the environment of sbatch. Any further `module load` lines go here.

PYTHON=python3
LAUNCHER=(srun --mpi=pmix)  # or (mpirun)
CASE=case.toml
OUTPUT=case
SETTINGS=()  # such as (--set dynamics.until=20)
MAX_RESTARTS=100  # so that a job which gets nowhere cannot use up an allocation

"${LAUNCHER[@]}" -n "$SLURM_NTASKS" "$PYTHON" -m parbec run "$CASE" --output "$OUTPUT" "${SETTINGS[@]}" &
launcher=$!

# SLURM's warning reaches this shell only. SIGTERM means that the job was cancelled, which must stand, or that it was
# pre-empted, in which case SLURM does the requeueing.
terminated=false
trap 'interrupted=true; kill -USR1 "$launcher" 2>/dev/null' USR1
trap 'interrupted=true; terminated=true' TERM
interrupted=true
while $interrupted; do  # a signal ends `wait` before the launcher has ended
    interrupted=false
    wait "$launcher"
    status=$?
done

if ((status != 75)) || $terminated || [[ $(squeue --noheader --format=%T --jobs="$SLURM_JOB_ID") != RUNNING ]]; then
    exit "$status"
fi
if ((${SLURM_RESTART_COUNT:-0} >= MAX_RESTARTS)); then
    echo "Not requeued: the job has restarted $MAX_RESTARTS times. Submit it again to go on."
    exit "$status"
fi
echo "Requeueing job $SLURM_JOB_ID."
scontrol requeue "$SLURM_JOB_ID" || exit "$status"
