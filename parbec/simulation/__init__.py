"""The one loop that serves case files and the Python API, and the callbacks that run in it."""
