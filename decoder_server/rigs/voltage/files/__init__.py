"""Readers of raw voltage. Each gives a RawFile, which is read in pieces."""
