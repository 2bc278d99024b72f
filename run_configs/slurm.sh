#!/bin/bash
# Runs a case under Slurm, and requeues the job until the run is done:   sbatch slurm.sh CASE.opts [OPTIONS]
#SBATCH --job-name=petscphase
#SBATCH --ntasks=64
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# Keep -max_wall_time a few minutes under --time.
srun petscphase -restart -max_wall_time 03:55:00 -options_file "$@"
status=$?
if [ "$status" -eq 75 ]; then
    exec scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
