"""The engine's process, and keeping one alive."""
