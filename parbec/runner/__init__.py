"""One run of a case in its folder: admission, resuming, the log, and stopping in time."""
