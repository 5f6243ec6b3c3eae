"""The Gross-Pitaevskii equation as a whole: its parameters, its Hamiltonian, and its linearisation."""
