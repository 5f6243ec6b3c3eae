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
LAUNCHER=(srun --mpi=pmix)  # for Open MPI; (srun --mpi=pmi2) for MPICH or Intel MPI, (srun) for Cray's, or (mpiexec)
CASE=case.toml
OUTPUT=case
SETTINGS=()  # such as (--set dynamics.until=20)
MAX_RESTARTS=100  # so that a job which gets nowhere cannot use up an allocation

# A file takes its Lustre stripes from its folder, and one stripe is slow. This gives a file more as it grows.
if [[ ! -e $OUTPUT ]] && command -v lfs >/dev/null && mkdir -p -- "$OUTPUT"; then
    lfs setstripe -E 256M -c 1 -E 4G -c 8 -E -1 -c 32 "$OUTPUT" 2>/dev/null
fi

# A run that stops with a checkpoint makes this file. Its status, 75, is lost if SLURM kills the ranks that exit last.
export PARBEC_STOP_MARKER=$OUTPUT/.stopped-$SLURM_JOB_ID
rm -f -- "$PARBEC_STOP_MARKER"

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

if [[ -e $PARBEC_STOP_MARKER ]]; then
    status=75
    rm -f -- "$PARBEC_STOP_MARKER"
fi
((status == 75)) || exit "$status"

persist() {  # a busy controller drops requests
    for pause in 0 1 2 4 8; do
        sleep "$pause"
        $terminated && return 1
        "$@" && return 0
    done
    return 1
}

# If SLURM never answers, the job counts as running: by then, a cancelled one would have had its SIGTERM.
state=$(persist squeue --noheader --format=%T --jobs="$SLURM_JOB_ID") || state=RUNNING
if $terminated || [[ $state != RUNNING ]]; then
    exit "$status"
fi
if ((${SLURM_RESTART_COUNT:-0} >= MAX_RESTARTS)); then
    echo "Not requeued: the job has restarted $MAX_RESTARTS times. Submit it again to go on."
    exit "$status"
fi
echo "Requeueing job $SLURM_JOB_ID."
persist scontrol requeue "$SLURM_JOB_ID" || exit "$status"
