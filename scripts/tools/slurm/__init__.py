"""The job templates, tested on a private one-node SLURM."""
