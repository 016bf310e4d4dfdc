#!/bin/bash -l
# Runs the driver itself as a job, for sites that allow no long process on a login node:
#     sbatch jobs/driver.sbatch MODEL.toml [--set section.key=value ...]
# If it runs out of time, submit it again: the run goes on from its checkpoints.
#
# The driver needs little memory. With kind = "local" the workers run here too: then ask for a
# core, and memory, for each.
#SBATCH --job-name=ergm-driver
#SBATCH --output=ergm-driver-%j.log
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --time=24:00:00

# module load python/3.12
# PYTHON=$HOME/ergm-pipeline/.venv/bin/python

# With exec, the driver gets SLURM's SIGTERM and cancels its workers' jobs.
exec "${PYTHON:-python}" -m pipeline run "${1:?give the model file}" "${@:2}"
