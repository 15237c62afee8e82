"""Make the fixtures of a new format version with the simulator. Never run it on an old folder."""

import json
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from decoder_server import (
    FitOptions,
    adopt,
    calibrate,
    decode,
    read_block,
    realign,
    save_decoder,
    tune,
    write_block,
)
from decoder_server.decoding.options import METHODS
from decoder_server.simulation import Rig, Subject, simulated_block
from decoder_server.tasks.task import make_task
from tests.decoding.closed_loop import play
from tests.decoding.test_adopt import recurrent
from tests.support import Server, run


def make_decoders(subject):
    """One of each method, and one with each part that a file can hold."""
    training = simulated_block(40, subject, click=True, rest_s=0.8)
    small = {"hidden_units": 4, "epochs": 2, "history_s": 0.1}
    decoders = {method: calibrate([training], FitOptions(method, **small)) for method in METHODS}
    gated = calibrate([training], FitOptions(gate=True, click=True))
    tuned = tune(gated, [play(subject, gated, make_task("center-out"), 24)])
    decoders["realigned"] = realign(tuned, simulated_block(40, subject))
    decoders["onnx"] = adopt(recurrent().SerializeToString(), subject.bin_s)
    return decoders


def record(folder, subject, decoders):
    """A data folder with a live block across some swaps. Returns its settings and that block."""
    with TemporaryDirectory() as scratch:
        server = Server(Path(scratch, "data"))
        server.add_decoder(decoders["realigned"])
        settings = server.control.settings(gain=1.5, assist=0.9, bounds=[[-120, 120], [-120, 120]])
        live = server.control.start_block("Simulated")["id"]
        with Rig(server.listen, server.publish, subject, in_step=True) as rig:
            rig.run(1)
            for method in ("pv", "ole"):
                server.add_decoder(decoders[method])
                rig.run(1)
        server.stop()
        shutil.copytree(server.data_dir, folder / "data", ignore=shutil.ignore_patterns("lock"))
    return settings, read_block(folder / "data" / "blocks" / f"{live}.journal")


def extracted(extractor, scratch, seed):
    """Each feature's sum over a second of noise. The extractor is written if it is not there."""
    raw, out = Path(scratch, "raw.npy"), Path(scratch, "features.npz")
    np.save(raw, np.random.RandomState(seed).normal(0, 100, (30_000, 4)).astype("i2"))
    learnt = ["--reference", "regression", "--power", "--threshold-rms", "-3"]
    options = [] if extractor.exists() else learnt
    run("extract", raw, out, "--rate-hz", "30000", "--extractor", extractor, *options)
    return read_block(out).counts.sum(axis=0, dtype=float).tolist()


def main(folder):
    folder.mkdir()
    subject = Subject(channels=12, depth=3)
    decoders = make_decoders(subject)
    settings, block = record(folder, subject, decoders)
    for suffix in ("npz", "csv", "mat", "nwb"):
        write_block(block.take(slice(60)), folder / f"block.{suffix}")

    expected = {"settings": settings, "bins": len(block), "spikes": int(block.counts.sum())}
    for name, decoder in decoders.items():
        save_decoder(decoder, folder / f"{name}.npz")
        expected[name] = decode(block, decoder).decoded_position[-1].tolist()
    with TemporaryDirectory() as scratch:
        extracted(folder / "extractor.npz", scratch, seed=0)
        expected["features"] = extracted(folder / "extractor.npz", scratch, seed=1)
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
