"""Many runs of one case: going through the points, and gathering their results."""
