import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from decoder_server.blocks import read_block
from decoder_server.cli.main import build_app
from decoder_server.decoding.calibration import calibrate
from decoder_server.errors import UserError
from decoder_server.rigs.voltage.files import raw as raw_files
from decoder_server.rigs.voltage.recipe import load_recipe
from tests.rigs.voltage import vendors
from tests.rigs.voltage.signals import BIN, RATE_HZ, Run, voltage

RAW = voltage(common=15)
EXPECTED = Run(RAW, learn_s=2)
GUI_SETTINGS = "--reference none --order 2 --low-hz 300 --high-hz 6000 --threshold-uv -50"
GUI_FIRST_SAMPLE, GUI_RATE_HZ = 251_635, 40_000


@pytest.fixture
def extract(tmp_path, monkeypatch):
    monkeypatch.setattr(raw_files, "PIECE_VALUES", 50_000)

    def run(path, options=""):
        line = ["extract", str(path), str(tmp_path / "block.npz"), "--json", *options.split()]
        done = CliRunner().invoke(build_app(("extract",)), line, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return read_block(tmp_path / "block.npz"), json.loads(done.stdout)

    return run


@pytest.mark.parametrize(
    "array",
    [RAW, RAW.astype(">f8"), np.asfortranarray(RAW), RAW.T.copy(), RAW.astype(np.int32)],
    ids=["int16", "big-endian", "by column", "transposed", "int32"],
)
def test_npy(extract, tmp_path, array):
    np.save(tmp_path / "raw.npy", array)
    block, _ = extract(tmp_path / "raw.npy", "--rate-hz 30000")
    np.testing.assert_array_equal(block.counts, EXPECTED.values)
    np.testing.assert_allclose(block.time, 0.02 * np.arange(1, 51))


def test_binary_with_power_and_the_saved_extractor(extract, tmp_path):
    RAW.tofile(path := tmp_path / "raw.dat")
    block, summary = extract(path, "--rate-hz 30000 --channels 8 --power --reference regression")
    assert block.channel_names[7:9] == ["ch7", "ch0 power"]
    again, _ = extract(path, f"--rate-hz 30000 --channels 8 --extractor {summary['extractor']}")
    np.testing.assert_array_equal(again.counts, block.counts)


def test_an_f32_file_is_float32(extract, tmp_path):
    RAW.astype(np.float32).tofile(tmp_path / "raw.f32")
    block, _ = extract(tmp_path / "raw.f32", "--rate-hz 30000 --channels 8")
    np.testing.assert_array_equal(block.counts, EXPECTED.values)


def test_volts_taken_for_microvolts_are_explained(extract, tmp_path):
    np.save(tmp_path / "raw.npy", RAW * 1e-6)
    _, summary = extract(tmp_path / "raw.npy", "--rate-hz 30000 --threshold-uv -50")
    assert "No channel crossed its threshold: the usual one is -50" in json.dumps(summary)


@pytest.mark.parametrize("vendor", vendors.GAIN_UV)
def test_a_vendors_file_gives_the_same_bins_in_microvolts(extract, tmp_path, vendor):
    block, summary = extract(getattr(vendors, vendor)(tmp_path, RAW))
    np.testing.assert_array_equal(block.counts, EXPECTED.values)
    rms_uv = load_recipe(tmp_path / summary["extractor"]).rms_uv
    np.testing.assert_allclose(rms_uv, EXPECTED.recipe.rms_uv * vendors.GAIN_UV[vendor], rtol=1e-4)


@pytest.mark.parametrize("vendor", ["blackrock", "nwb"])
def test_a_pause_in_a_file_is_a_gap(extract, tmp_path, vendor):
    kept = np.r_[: 20 * BIN, 30 * BIN : len(RAW)]
    if vendor == "nwb":
        path = vendors.nwb(tmp_path, RAW[kept], kept / RATE_HZ)
    else:
        path = vendors.blackrock(tmp_path, RAW, [(0, 20 * BIN), (30 * BIN, len(RAW))])
    block, _ = extract(path, "--threshold-uv -20")
    assert block.seq.tolist() == [*range(20), *range(30, 50)]


@pytest.mark.parametrize("vendor", vendors.GAIN_UV)
def test_a_vendors_file_that_is_cut_short_is_refused(extract, tmp_path, vendor):
    path = getattr(vendors, vendor)(tmp_path, RAW)
    file = next(path.rglob("*.dat")) if path.is_dir() else path
    file.write_bytes(file.read_bytes()[:-1001])
    counted = vendor in ("open_ephys", "spikeglx", "intan")  # the others' headers give a length
    with pytest.raises(UserError, match="whole number of samples" if counted else "cut short"):
        extract(path)


def test_a_gain_that_is_not_a_number_must_be_given(extract, tmp_path):
    header = next(vendors.open_ephys(tmp_path, RAW).rglob("*.oebin"))
    header.write_text(header.read_text().replace("0.195", "NaN"))
    with pytest.raises(UserError, match="--gain-uv"):
        extract(header)
    np.testing.assert_array_equal(extract(header, "--gain-uv 1")[0].counts, EXPECTED.values)


@pytest.mark.parametrize(
    ("name", "options", "why"),
    [
        ("raw.npy", "", "--rate-hz"),
        ("raw.npy", "--rate-hz 10000", "Nyquist"),
        ("raw.npy", "--rate-hz 30000 --low-hz 6000", "not a band"),
        ("raw.npy", "--rate-hz 30000 --groups 3", "does not divide"),
        ("raw.npy", "--rate-hz 30000 --threshold-rms 4.5", "must be negative"),
        ("raw.dat", "--rate-hz 30000", "--channels"),
        ("raw.dat", "--rate-hz 30000 --channels 7", "not a whole number of samples"),
        ("flat.npy", "--rate-hz 30000", "every channel is flat"),
        ("absent.npy", "--rate-hz 30000", "does not exist"),
    ],
)
def test_a_mistake_is_refused_with_its_reason(extract, tmp_path, name, options, why):
    np.save(tmp_path / "raw.npy", RAW), np.save(tmp_path / "flat.npy", RAW * 0)
    RAW.tofile(tmp_path / "raw.dat")
    with pytest.raises(UserError, match=why):
        extract(tmp_path / name, options)
    assert not list(tmp_path.glob("block.*"))


def test_a_decoder_takes_crossings_and_power_side_by_side(extract, tmp_path):
    """One axis is told by the spikes of half the channels, and one by the others' noise."""
    steps = np.random.default_rng(0).integers(2, size=(30, 2)) * 2.0 - 1
    velocity = np.repeat(steps, 10, axis=0)
    x, y = np.repeat(velocity, BIN, axis=0).T[:, :, None]
    slow, fast = (voltage(4, 6, spikes_hz) for spikes_hz in (10, 60))
    spiking = np.where(x > 0, fast - fast.mean(axis=0), slow - slow.mean(axis=0))
    noisy = voltage(4, 6, spikes_hz=0, seed=1)
    np.save(tmp_path / "raw.npy", np.hstack([spiking, (noisy - noisy.mean(axis=0)) * (1 + y / 10)]))
    block, _ = extract(tmp_path / "raw.npy", "--rate-hz 30000 --power --reference none")
    step = calibrate([replace(block, velocity=velocity)]).model.start().step
    decoded = np.array([step(row.astype(float)) for row in block.counts])
    assert np.diag(np.corrcoef(decoded.T, velocity.T), 2).min() > 0.7


def test_every_spike_that_the_gui_found_is_found(extract, recordings):
    folder = recordings / "as-published" / "open-ephys"
    block, _ = extract(folder / "raw", f"{GUI_SETTINGS} --bin-ms 1")
    record = np.dtype({"names": ["sample"], "formats": ["<i8"], "offsets": [1], "itemsize": 216})
    assert block.time[0] == pytest.approx(GUI_FIRST_SAMPLE / GUI_RATE_HZ + 0.001)
    found = []
    for pair in range(8):
        file = folder / "spikes" / f"Stereotrode{pair + 1}_example-data.spikes"
        columns = [block.channel_names.index(f"CH{2 * pair + c}") for c in (1, 2)]
        middles_s = block.time[block.counts[:, columns].any(axis=1)] - 0.0005
        for spike_s in np.fromfile(file, record, offset=1024)["sample"] / GUI_RATE_HZ:
            if block.time[0] - 0.001 <= spike_s < block.time[-1]:
                found.append(np.abs(middles_s - spike_s).min() <= 0.0015)  # 1 ms from an edge
    assert (sum(found), len(found)) == (959, 959)
