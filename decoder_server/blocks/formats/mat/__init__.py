"""MATLAB files, v5 and v7.3."""
