"""The one reader of fields that come from outside a run: initial states and potentials. It starts no MPI."""
