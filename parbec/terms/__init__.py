"""The terms of the equation, one a file: its formula, its parameters with their units, and its action."""
