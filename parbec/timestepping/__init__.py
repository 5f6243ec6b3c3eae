"""Time splitting: the schemes, the stepper, and fixed and adaptive time steps."""
