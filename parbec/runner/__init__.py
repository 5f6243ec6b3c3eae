"""Running a case into its folder: checks, progress, checkpoints and stopping."""
