"""New decoders from old ones."""
