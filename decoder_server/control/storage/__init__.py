"""The data folder, and the blocks and decoders in it."""
