"""CSV and TSV files: their layouts, the ways people save them, and their mistakes."""

import re
from dataclasses import replace

import numpy as np
import pytest

from decoder_server.blocks import write_block
from tests.blocks.samples import (
    BINS,
    COUNTS,
    TIME,
    assert_same_block,
    channels,
    full_block,
    hand,
    read,
    refusal,
    said,
    same,
    save_table,
    trains,
)

TRIAL = np.arange(BINS) // 30 + 1
XY = dict(zip("xy", hand(TIME).T, strict=True))
CLEAN = {"time": TIME, **channels(), **XY, "trial": TRIAL, "region": ["côté"] * BINS}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "lab.csv"


def european(text):
    return text.replace(",", ";").replace(".", ",")


def quoted(text):
    return re.sub(r"[^,\n]+", r'"\g<0>"', text)


SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "decimal commas": european,
    "quoted decimal commas": lambda text: quoted(text).replace(".", ","),
    "stated separator": lambda text: "sep=;\n" + european(text),
    "title": lambda text: "Monkey J, day 3\nExported 2024-03-25\n\n" + text,
    "padded title": lambda text: "Session,3,,,,,,,,\n,,,,,,,,,\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n\n,,,,,,,,,\n", 9) + "\n\n",
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "spaces": lambda text: text.replace(",", " , "),
    "trailing separator": lambda text: text.replace("\n", ",\n"),
    "row of units": lambda text: text.replace("\n", "\ns,,,,,,mm,mm,,\n", 1),
    "savetxt": lambda text: "# " + text.replace(",", " "),
    "all at once": lambda text: f"Tag 3\n\n{european(text)}".replace("\n", "\r\n").encode("cp1252"),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_table_as_people_save_it(path, how):
    clean = read(save_table(path, CLEAN))
    same(clean.counts, COUNTS)
    same(clean.position, hand(TIME))
    assert (clean.bin_s, clean.region[0], len(clean.trials())) == (0.02, "côté", 4)
    saved = SAVED[how](path.read_text(encoding="utf-8"))
    path.write_bytes(saved if isinstance(saved, bytes) else saved.encode())
    assert_same_block(read(path), clean)


@pytest.mark.parametrize("case", [str.upper, str.title])
def test_any_letter_case(path, case):
    clean = read(save_table(path, CLEAN))
    other = read(save_table(path, {case(name): cells for name, cells in CLEAN.items()}))
    assert_same_block(other, clean, but=["channels"])


@pytest.mark.parametrize(
    "pattern",
    ["ch{}", "Unit {}", "neuron_0{}", "Channel #{}", "elec{}_unit1", "M1_ch{}", "sig00{}a"],
)
def test_a_stray_column_is_no_channel(path, pattern):
    strays = dict.fromkeys(["reward", "sync1", "n_spikes", "channel_count", "emg_ch1"], TRIAL)
    block = read(save_table(path, {"": range(BINS), "t": TIME, **channels(pattern), **strays}))
    same(block.counts, COUNTS)
    assert block.channel_names == list(channels(pattern))
    assert "ignored 1, reward, sync1, n_spikes, channel_count, emg_ch1" in said(block)


@pytest.mark.parametrize("source", ["A1:A5", "A*", "2:6", "A1,A2,A3:A5"])
def test_an_option_names_the_channels(path, source):
    save_table(path, {"time": TIME, **channels("A{}"), "reward": TRIAL})
    same(read(path).counts, COUNTS)
    same(read(path, map={"counts": source}).counts, COUNTS)


@pytest.mark.parametrize("header", [None, range(5), [f"V{i}" for i in range(1, 6)]])
def test_columns_without_names(path, header):
    save_table(path, dict(zip(header or "abcde", COUNTS.T, strict=True)), header=bool(header))
    assert "--bin-ms" in refusal(path)
    same(read(path, bin_ms=20).counts, COUNTS)


def test_channels_out_of_order_are_pointed_out(path):
    block = read(save_table(path, dict(reversed(CLEAN.items()))))
    same(block.counts, COUNTS[:, ::-1])
    assert "not in the order of their names" in said(block)


def test_unnamed_times_are_no_channel(path):
    save_table(path, {"t": np.arange(BINS) * 20, **channels()}, header=False)
    same(read(path, bin_ms=20).counts, COUNTS)
    block = read(path, map={"time": "1"}, time_unit="ms")
    same(block.counts, COUNTS)
    assert block.bin_s == 0.02


def test_a_row_a_channel(path):
    counts = np.tile(COUNTS, (3, 1))
    np.savetxt(path, counts.T, "%d", ",")
    assert "--channels-in" in refusal(path, bin_ms=20)
    same(read(path, bin_ms=20, channels_in="rows").counts, counts)


def spike_rows(scale=1):
    times = np.concatenate(trains())
    order = np.argsort(times)
    return times[order] * scale, np.repeat([1, 2, 3, 10, 11], COUNTS.sum(axis=0))[order]


@pytest.mark.parametrize(
    "names",
    [("time", "unit"), ("Spike Time (s)", "Neuron ID"), ("timestamp", "channel"), ("1", "2")],
)
@pytest.mark.parametrize("step", [1, -1])
def test_a_row_a_spike(path, names, step):
    columns = dict(list(zip(names, spike_rows(), strict=True))[::step])
    block = read(save_table(path, columns, header=names[0] != "1"))
    same(block.counts, COUNTS)
    assert block.channel_names == ["1", "2", "3", "10", "11"]


def test_spikes_in_samples(path):
    times, units = spike_rows(30000)
    save_table(path, {"spike_time": times.astype(int), "cluster_id": units})
    assert "--time-unit 30000Hz" in refusal(path)
    same(read(path, time_unit="30kHz").counts, COUNTS)


def test_a_column_of_spike_times_for_each_unit(path):
    longest = COUNTS.sum(axis=0).max()
    padded = np.array([[*train, *[""] * (longest - len(train))] for train in trains()])
    same(read(save_table(path, channels("unit{}", padded.T))).counts, COUNTS)


def test_spikes_movement_and_trials_in_three_files(tmp_path):
    at = np.arange(250) / 100
    tables = {
        "spikes.csv": dict(zip(("time", "unit"), spike_rows(), strict=True)),
        "hand.tsv": {"time_ms": at * 1000, "hand_x": hand(at)[:, 0], "hand_y": hand(at)[:, 1]},
        "trials.csv": {
            **{"trial": [7, 8], "start": [0.2, 1.2], "end": [1.0, 2.0], "go_cue": [0.4, 1.5]},
            **{"target_x": [9, 20], "target_y": [-3, -8], "outcome": ["hit", "miss"]},
        },
    }
    block = read([save_table(tmp_path / name, table) for name, table in tables.items()])
    same(block.counts[:BINS], COUNTS)
    same(block.position[:BINS], hand(TIME))
    assert block.trials() == [slice(10, 50), slice(60, 100)]
    assert block.phase[[9, 10, 19, 20]].tolist() == ["rest", "hold", "hold", "reach"]
    assert (block.trial[70], block.success[70], *block.target[70]) == (8, 0, 20, -8)


def test_two_files_of_one_name(tmp_path):
    for folder in ("neural", "hand"):
        (tmp_path / folder).mkdir()
    counts = save_table(tmp_path / "neural" / "day1.csv", channels(), header=False)
    moves = save_table(tmp_path / "hand" / "day1.csv", XY, header=False)
    assert "--map position=FIRST:LAST" in refusal([counts, moves], bin_ms=20)
    block = read([counts, moves], bin_ms=20, map={"position": "1:2"})
    same(block.counts, COUNTS)
    same(block.position, hand(TIME))


@pytest.mark.parametrize("clock", ["2024-03-25 14:30:{:06.3f}", "00:00:{:06.3f}"])
def test_times_of_day(path, clock):
    block = read(save_table(path, {"time": map(clock.format, TIME), **channels(), **XY}))
    assert (block.bin_s, len(block.stretches(bridged=0))) == (0.02, 1)
    same(block.position, hand(TIME))


def test_time_that_starts_again_in_each_trial(path):
    block = read(save_table(path, CLEAN | {"time": np.tile(TIME[:30], 4)}))
    assert block.stretches() == block.trials()
    same(block.position, hand(TIME))


def test_milliseconds_are_never_guessed(path):
    save_table(path, {"time": TIME * 1000, **channels()})
    assert re.search("lab.csv: column time may be in millis.*--time-unit ms", refusal(path))
    same(read(path, time_unit="ms").time, TIME)
    same(read(save_table(path, {"Time (ms)": TIME * 1000, **channels()})).time, TIME)


def test_a_jittery_clock_gives_a_round_width(path):
    time = 1.7e9 + TIME + np.random.default_rng(0).normal(0, 0.001, BINS)
    block = read(save_table(path, {"timestamp": time, **channels()}))
    assert (block.bin_s, len(block.stretches(bridged=0))) == (0.02, 1)


@pytest.mark.parametrize(("scale", "why"), [(8, "multiple of 8"), (0.3, "line 2, column ch1")])
def test_values_that_look_like_rates(path, scale, why):
    save_table(path, {"time": TIME, **channels(counts=COUNTS * scale)})
    assert re.search(f"(?s){why}.*--rates.*--as-is", refusal(path))
    same(read(path, rates=True).counts, COUNTS * scale / 50)
    same(read(path, as_is=True).counts, COUNTS * scale)


@pytest.mark.parametrize("row", [0, 40])
@pytest.mark.parametrize("cell", ["oops", "1O", "#DIV/0!", ""])
def test_a_cell_that_is_not_a_number(path, cell, row):
    save_table(path, CLEAN | {"ch2": [*COUNTS[:row, 1], cell, *COUNTS[row + 1 :, 1]]})
    assert re.search(f"line {row + 2}.* ch2.*--skip-bad", refusal(path))
    block = read(path, skip_bad=True)
    assert f"line {row + 2}" in said(block)
    same(block.counts, np.delete(COUNTS, row, axis=0))
    same(block.time, np.delete(TIME, row))


@pytest.mark.parametrize("last", ["Total,1,2,3,4,5,,,,", "2.42,1,0"])
def test_skip_bad_settles_a_stray_last_row(path, last):
    clean = read(save_table(path, CLEAN))
    path.write_text(path.read_text(encoding="utf-8") + last, encoding="utf-8")
    assert re.search("line 122.*--skip-bad", refusal(path))
    block = read(path, skip_bad=True)
    assert_same_block(block, clean)
    assert "left out 1 rows without a time, from line 122" in said(block)


@pytest.mark.parametrize(("spikes", "moves", "unit"), [(30000, 1, "30000Hz"), (1, 1000, "ms")])
def test_one_file_in_seconds_and_one_not(tmp_path, spikes, moves, unit):
    neural = save_table(
        tmp_path / "a.csv", dict(zip(("t", "unit"), spike_rows(spikes), strict=True))
    )
    paths = [neural, save_table(tmp_path / "b.csv", {"t": TIME * moves, **XY})]
    block = read(paths, time_unit=unit)
    same(block.counts, COUNTS)
    same(block.position, hand(TIME))
    assert "column t is in seconds" in said(block)


def test_a_bad_first_cell_is_no_header(path):
    save_table(path, channels(counts=COUNTS.astype(str)), header=False)
    path.write_text("#REF!" + path.read_text()[1:])
    assert "line 1, column 1: '#REF!' is not a number" in refusal(path, bin_ms=20)
    path.write_text("time,unit\n#REF!,a\n0.03,b\n0.04,a\n0.05,a\n")
    assert "line 2, column time: '#REF!' is not a number" in refusal(path)


def test_another_code_page_is_pointed_out(path):
    text = save_table(path, CLEAN | {"region": ["слева"] * BINS}).read_text(encoding="utf-8")
    path.write_text(text, encoding="cp1251")
    assert re.search("line 2 is not UTF-8.*--encoding", said(read(path)))
    assert read(path, encoding="cp1251").region[0] == "слева"


def test_our_own_table_after_a_spreadsheet(path):
    block = replace(full_block(), meta={})
    write_block(block, path)
    header, rows = path.read_text().split("\n", 1)
    path.write_text(european(f"Day 3\n{header.upper()}\n{rows}"), encoding="utf-16")
    assert_same_block(read(path), block)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"time,ch1\n", "no rows of numbers"),
        (b"PK\x03\x04 a workbook", "Save it as CSV"),
        (b"time,ch1,ch1\n0.02,1,2\n0.04,1,2\n", "ch1, ch1 name the same thing"),
        (b"time,ch1,ch2\n0.02,1,2\n0.04,1,2\n0.06,1", "line 4 has 2 cells where 3"),
        (b"time,ch1\n0.02,1\n,1\n0.06,2\n", "no time at line 3"),
        (b"time,ch1\n0.06,1\n0.04,1\n0.02,2\n", "goes back at line 3"),
        (b"time,unit,count\n0.02,1,3\n0.02,2,0\n0.04,1,1\n", "a row for each bin and unit"),
    ],
)
def test_a_broken_table(path, content, message):
    path.write_bytes(content)
    assert message in refusal(path)


def test_a_bad_first_spike_is_no_header(path):
    path.write_text("time,unit\n#DIV/0!,1\n0.11,2\n0.25,1\n0.3,2\n")
    assert re.search("line 2.*--skip-bad", refusal(path))
