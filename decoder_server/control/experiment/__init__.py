"""Run an experiment from the server: built-in tasks, guided calibration, and performance."""
