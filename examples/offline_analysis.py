"""Fit on most of a block, decode the rest, and plot it: python offline_analysis.py [BLOCK]

With no BLOCK it takes a simulated one. It needs the `plot` extra, and writes velocity.png.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

from decoder_server import FitOptions, analyze, calibrate, decode, read_block, summary
from decoder_server.simulation import simulated_block

SHOWN_S = 15

block = read_block(sys.argv[1]) if sys.argv[1:] else simulated_block(trials=48)
print(*analyze([block])["summary"], sep="\n")

cut = int(0.8 * len(block))
decoder = calibrate([block.take(slice(cut))], FitOptions(method="kalman"))
print(f"Cross-validated R²: {summary(decoder)['scores']['r2']:.2f}")

shown = decode(block.take(slice(cut, cut + round(SHOWN_S / block.bin_s))), decoder)
time_s = np.arange(len(shown)) * block.bin_s
figure = Figure((9, 2 * block.dims), layout="constrained")
for axis, ax in enumerate(figure.subplots(block.dims, sharex=True, squeeze=False).flat):
    ax.plot(time_s, shown.movement[:, axis], color="black", label="Hand")
    # Cortex leads the hand: each output is the estimate for lead_s later.
    ax.plot(time_s + decoder.lead_s, shown.decoded_velocity[:, axis], label="Decoded, held out")
    ax.set_ylabel(f"Velocity, axis {axis + 1}")
ax.set_xlabel("Time (s)")
figure.legend(*ax.get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False)
figure.savefig("velocity.png")
print("Wrote velocity.png")
