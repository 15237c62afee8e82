"""What every format that can be written must do."""

import csv
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from decoder_server.blocks import Block, read_block, write_block
from decoder_server.blocks.block import PHASES, VECTOR_FIELDS
from decoder_server.blocks.files import WRITE_SUFFIXES
from decoder_server.errors import UserError
from tests.blocks.samples import COUNTS, assert_same_block, full_block, read, refusal, same

TRICKY = ["", " a ", "=1+1", "'", "'=x", "007", "1e3", "NA", "nan", "a,b;c\t", '"', "\r\n", "```"]
TEXT = st.sampled_from([*TRICKY, "ch1", "time", "größe 左 😀"]) | st.text(
    st.characters(codec="utf-8", exclude_characters="\0"), max_size=5
)


@st.composite
def blocks(draw):
    bins, width = draw(st.integers(1, 12)), draw(st.integers(1, 5))
    dims = draw(st.sampled_from([1, 2, 3, 4, 16]))
    bin_s = draw(st.sampled_from([0.001, 0.02, 0.045, 1 / 30, 1.0, 10.0]))
    kind = np.dtype(draw(st.sampled_from(["u1", "u2", "i8", "f4", "f8"])))
    finite = {"allow_nan": False, "allow_infinity": False} if kind.kind == "f" else {}
    limits = {"min_value": -(2**40), "max_value": 2**40} if kind.kind == "i" else finite
    numbers = st.floats(allow_infinity=False)
    steps = arrays(int, bins, elements=st.sampled_from([1, 1, 1, 2, 50, -7]))

    def each(element, count=bins):
        return st.lists(element, min_size=count, max_size=count)

    optional = {
        "time": steps.map(lambda step: np.cumsum(step) * bin_s),
        **dict.fromkeys(VECTOR_FIELDS, arrays(float, (bins, dims), elements=numbers)),
        **dict.fromkeys(("radius", "assist", "source_seq", "source_t"), each(numbers)),
        **dict.fromkeys(("region", "label", "decoder"), each(TEXT)),
        **dict.fromkeys(("success", "click"), each(st.sampled_from([0, 1, np.nan]))),
        "trial": each(st.integers(-1, 3)),
        "phase": each(st.sampled_from(["", *PHASES])),
        "channels": each(TEXT, width),
        "meta": st.dictionaries(TEXT, TEXT | st.integers() | st.none(), max_size=2),
    }
    counts = draw(arrays(kind, (bins, width), elements=limits))
    return Block(counts, bin_s, **draw(st.fixed_dictionaries({}, optional=optional)))


@pytest.fixture(params=WRITE_SUFFIXES, scope="module")
def path(request, tmp_path_factory):
    return tmp_path_factory.mktemp("format") / f"block{request.param}"


@settings(max_examples=15)
@given(blocks())
def test_any_block_comes_back(path, block):
    write_block(block, path)
    back = read_block(path)
    assert_same_block(back, block, but=("time", "channels"))
    if block.time is not None:
        same(back.time, block.time)
    assert back.seq.tolist() == block.seq.tolist()
    assert (back.channel_names, back.meta) == (block.channel_names, block.meta)


def test_every_field_comes_back_with_nothing_ignored(path):
    write_block(full_block(), path)
    back = read_block(path)
    assert_same_block(back, full_block())
    assert back.notes == ()


def test_options_apply_to_our_own_files(path):
    block = full_block()
    write_block(block, path)
    assert_same_block(read(path, map={"velocity": "none"}), replace(block, velocity=None))
    wide = read(path, bin_ms=40)
    same(wide.counts, COUNTS.reshape(-1, 2, 5).sum(axis=1))
    same(wide.position, block.position[1::2])
    assert wide.bin_s == 0.04


def test_a_newer_version_is_refused(path, monkeypatch):
    write_block(full_block(), path)
    monkeypatch.setattr("decoder_server.blocks.contents.FORMAT_VERSION", 0)
    assert "newer decoder-server" in refusal(path)


def test_a_file_cut_short_is_refused(path):
    write_block(full_block(), path)
    path.write_bytes(path.read_bytes()[:-20])
    assert "cut short" in refusal(path)


def test_a_file_past_the_limit_is_refused(path):
    write_block(Block(np.zeros((2000, 600), np.uint8), 0.02), path)
    with pytest.raises(UserError, match="past the limit of 1 MB"):
        read_block(path, max_bytes=2**20)


def test_a_full_disk_leaves_the_old_file_and_no_other(path):
    resource = pytest.importorskip("resource")
    write_block(full_block(), path)
    before, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    large = Block(np.random.default_rng(0).integers(256, size=(3000, 400), dtype=np.uint8), 0.02)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**19, limits[1]))
    try:
        with pytest.raises(UserError, match=f"Cannot write .*{path.name}"):
            write_block(large, path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_typed_text_is_no_formula_in_a_table(tmp_path):
    typed = ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "\t=1+1"]
    block = Block(np.ones((5, 5)), 0.02, region=typed, label=typed, channels=typed)
    write_block(block, tmp_path / "block.csv")
    with (tmp_path / "block.csv").open(newline="") as file:
        cells = [cell for row in csv.reader(file) for cell in row]
    assert not [cell for cell in cells if cell.startswith(tuple("=+-@\t"))]
    assert read_block(tmp_path / "block.csv").label.tolist() == typed


def test_the_engine_pays_for_no_format():
    code = "import sys, decoder_server.blocks; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy", "h5py", "pynwb", "pandas", "decoder_server.blocks.ingest"} & set(loaded)
