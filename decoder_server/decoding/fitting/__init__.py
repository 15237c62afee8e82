"""What the methods share while they are fitted."""
