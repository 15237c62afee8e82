"""What runs on a bin: all that the engine imports of the methods."""
