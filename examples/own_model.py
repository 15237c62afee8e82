"""Train a scikit-learn model, and make a decoder of it: python own_model.py [BLOCK]

With no BLOCK it takes a simulated one. It needs the `onnx` extra, scikit-learn and skl2onnx, and
writes model.onnx and own.npz.
"""

import sys
from pathlib import Path

import numpy as np
from skl2onnx import to_onnx
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from decoder_server import adopt, decode, read_block, save_decoder
from decoder_server.simulation import Subject, simulated_block

LEAD_S = 0.1  # cortex leads the hand

block = read_block(sys.argv[1]) if sys.argv[1:] else simulated_block(48, Subject(bin_s=0.1))
cut, lead = int(0.8 * len(block)), max(round(LEAD_S / block.bin_s), 1)
taught, held_out = block.take(slice(cut)), block.take(slice(cut, None))

# The model sees one bin of raw counts, so any scaling must be a part of it.
counts, velocity = taught.counts[:-lead].astype(np.float32), taught.movement[lead:]
known = np.isfinite(velocity).all(axis=1)
model = make_pipeline(StandardScaler(), Ridge(alpha=100)).fit(counts[known], velocity[known])
Path("model.onnx").write_bytes(to_onnx(model, counts[:1]).SerializeToString())

decoder = adopt("model.onnx", block.bin_s, lead_s=lead * block.bin_s, block=taught)
save_decoder(decoder, "own.npz")
print(f"Wrote own.npz. A step takes {decoder.info['cost_per_bin_s'] * 1e6:.0f} µs.")

output, truth = decode(held_out, decoder).decoded_velocity[:-lead], held_out.movement[lead:]
unexplained = np.nanmean((output - truth) ** 2, axis=0) / np.nanvar(truth, axis=0)
print(f"Held-out R²: {1 - unexplained.mean():.2f}")
