#!/bin/bash
# A solve inside one Slurm allocation:  sbatch mpi.sbatch GRID.zarr RESULTS.zarr
#SBATCH --job-name=feederflow
#SBATCH --ntasks=34
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --requeue

# Load here what feederflow was installed with, such as: module load openmpi petsc

# A lost node ends every rank. Slurm then runs this script again, and --resume keeps what was done.
mpiexec -n "$SLURM_NTASKS" feederflow solve "$1" "$2" --cluster mpi --resume
