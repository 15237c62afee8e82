"""From a lab's file to a decoder, as a user runs it: questions, `inspect` and directions."""

import json
import shlex

import numpy as np
import pytest

from decoder_server.blocks import ReadOptions
from decoder_server.blocks.questions import Unanswered
from decoder_server.cli.reading import load_blocks
from decoder_server.decoding.calibration import calibrate
from decoder_server.decoding.decoder import load_decoder
from decoder_server.stream.offline import decode_block
from tests.blocks import known
from tests.blocks.samples import cells, read, refusal, said, same, save_table, save_v5
from tests.support import run

ANGLES = np.radians(np.arange(8) * 45)
POINTS = np.c_[np.cos(ANGLES), np.sin(ANGLES)]
LABELS = np.random.default_rng(0).permutation(np.arange(80) % 8 + 1)
TRIAL_COUNTS = np.random.default_rng(0).poisson(12 + 10 * POINTS[LABELS - 1] @ POINTS.T)
DEGREES = "0,45,90,135,180,225,270,315"


def test_a_refusal_ends_in_a_command_that_works(tmp_path):
    save_v5(tmp_path / "my lab.mat", rate=known.COUNTS, kin=known.POSITION)
    refused = run("calibrate", "my lab.mat", "--out", "d.npz", cwd=tmp_path, check=False).stderr
    assert refused.count("Give --") == 1
    assert "rate (1,500 × 8), kin (1,500 × 2)" in refused
    *command, blank = shlex.split(refused.splitlines()[-1])
    assert (command[-1], blank) == ("--bin-ms", "N")
    run(*command[1:], "20", cwd=tmp_path)
    assert load_decoder(tmp_path / "d.npz").dims == 2


def test_inspect_says_what_each_array_is_taken_for(tmp_path):
    path = save_v5(tmp_path / "lab.mat", A=known.COUNTS, B=known.VELOCITY, C=known.smooth_noise(6))
    found = json.loads(run("inspect", path, "--json").stdout)
    taken = {array["name"]: array["taken_for"] for array in found["arrays"]}
    assert taken == {"A": "counts of 8 channels", "B": "velocity", "C": ""}
    assert [question["option"] for question in found["questions"]] == ["bin_ms"]


@pytest.mark.parametrize(
    ("variables", "also"),
    [
        ({"R": TRIAL_COUNTS, "cue": LABELS}, []),
        ({"spikes": known.COUNTS[:1440].reshape(80, 18, 8), "direction": LABELS}, ["axes"]),
        ({"spikes": cells(list(known.COUNTS[:1440].reshape(24, 60, 8)), (3, 8))}, []),
    ],
)
def test_a_fit_asks_for_the_directions_with_the_rest(tmp_path, variables, also):
    with pytest.raises(Unanswered) as refused:
        load_blocks([save_v5(tmp_path / "lab.mat", **variables)], ReadOptions(), to_fit=True)
    assert [q.option for q in refused.value.questions] == [*also, "bin_ms", "directions"]


@pytest.mark.parametrize("form", ["in order", "pairs", "table"])
def test_numbered_directions_are_placed(tmp_path, form):
    path = save_v5(tmp_path / "lab.mat", counts=TRIAL_COUNTS, direction=LABELS, bin_size=0.5)
    table = {"label": np.arange(1.0, 9), "x": POINTS[:, 0], "y": POINTS[:, 1]}
    paths, directions = {
        "in order": ([path], DEGREES),
        "pairs": ([path], ",".join(f"{n}={45 * (n - 1)}" for n in range(8, 0, -1))),
        "table": ([path, save_table(tmp_path / "points.csv", table)], "points.csv"),
    }[form]
    block = read(paths, directions=directions)
    same(block.target, POINTS[LABELS - 1])
    assert calibrate([block]).dims == 2
    assert "3 angles for 8 labels" in refusal(path, directions="0,120,240")
    assert "as radians are" in refusal(path, directions=",".join(map(str, ANGLES)))


def test_labels_beside_spike_times_need_their_trials(tmp_path):
    go = np.arange(24) * 1.2 + np.random.default_rng(0).uniform(0, 0.5, 24)
    labels = np.arange(24) * 3 % 8 + 1
    path = save_v5(tmp_path / "lab.mat", unit=cells(known.TRAINS), direction=labels, go=go)
    assert "--map trial_start=go" in refusal(path, directions=DEGREES)
    block = read(path, directions=DEGREES, map={"trial_start": "go"})
    same([block.direction(trial) for trial in block.trials()], POINTS[labels - 1])


def test_units_keep_their_weights_when_one_is_renamed(tmp_path):
    hand = save_table(tmp_path / "hand.csv", known.HAND)

    def day(units, kept=slice(None)):
        spikes = {"time": known.SPIKE_TIMES[kept], "unit": units[kept]}
        return read([save_table(tmp_path / "day.csv", spikes), hand])

    units = known.SPIKE_UNITS
    decoder = calibrate([day(units)])
    renamed = decode_block(day(np.where(units == 1, 9, units)), decoder)
    assert "1 is missing, and treated as masked; 9 is new" in said(renamed)
    same(renamed.decoded_velocity, decode_block(day(units, units != 1), decoder).decoded_velocity)
    assert np.corrcoef(renamed.decoded_velocity[:, 0], known.VELOCITY[:, 0])[0, 1] > 0.8


@pytest.mark.parametrize(
    ("name", "bin_ms", "shape"),
    [("m1_stevenson_2011.mat", None, (15_536, 171)), ("s1_data.mat", 50, (35_129, 52))],
)
def test_published_files_calibrate(recordings, name, bin_ms, shape):
    block = read(recordings / "as-published" / name, bin_ms=bin_ms)
    assert (block.counts.shape, block.bin_s, block.dims) == (shape, 0.05, 2)
    decoded = decode_block(block.take(slice(3000, 4000)), calibrate([block.take(slice(3000))]))
    assert np.corrcoef(decoded.decoded_velocity[:, 0], decoded.velocity[:, 0])[0, 1] > 0.5
