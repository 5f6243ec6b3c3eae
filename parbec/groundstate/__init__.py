"""Ground states, by energy minimisation with preconditioned conjugate gradients."""
