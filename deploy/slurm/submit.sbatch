#!/usr/bin/env bash
#SBATCH --job-name=evgrid-client
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --time=04:00:00
#SBATCH --requeue
#
# From this folder, in an environment with evgrid[slurm]:
#   sbatch submit.sbatch STUDY OUTPUT [--jobs N]
# If it runs out of time, submit it again: it goes on from what was finished.
set -euo pipefail
cd "${SLURM_SUBMIT_DIR:-.}"
export DASK_CONFIG="$PWD/jobqueue.yaml"
exec python run.py "$@"
