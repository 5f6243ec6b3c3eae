"""Working on a cluster: SLURM jobs, scaling studies, and checks of the installation."""
