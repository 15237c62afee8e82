"""Clients of a server: bridges and replay."""
