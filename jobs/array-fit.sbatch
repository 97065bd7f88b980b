#!/bin/bash
# Fits the results of jobs/array.sbatch, which shows how to submit both. If nodes failed, it writes them to
# model.missing.csv: give that table to jobs/array.sbatch, and submit this again.
#SBATCH --job-name=mpimlski-fit
#SBATCH --ntasks=1
#SBATCH --time=00:30:00
set -euo pipefail

mpimlski fit --data results/*.csv "$@"
