import json

import pytest

from decoder_server.blocks import Block, write_block
from decoder_server.decoding.decoder import load_decoder, save_decoder
from tests.decoding.cases import continuous, fitted, with_columns
from tests.support import run


@pytest.fixture
def realign(tmp_path):
    """Run the command on counts alone, with some channels silent."""

    def start(silent, *options):
        today = with_columns(continuous(seed=2), silent, 0)
        write_block(Block(today.counts, today.bin_s), tmp_path / "today.npz")
        save_decoder(fitted("ole"), tmp_path / "old.npz")
        files = ("today.npz", "--decoder", "old.npz", "--out", "new.npz")
        return run("realign", *files, *options, cwd=tmp_path, check=False)

    return start


def test_it_writes_a_child_and_names_what_it_distrusted(realign, tmp_path):
    assert "Distrusted 2 of 32 channels: ch4, ch9." in realign([4, 9]).stdout
    facts = json.loads(realign([4, 9], "--json").stdout)
    assert (facts["distrusted"], facts["parent"]) == ([4, 9], fitted("ole").id)
    assert load_decoder(tmp_path / "new.npz").id == facts["id"]


def test_a_refusal_writes_nothing(realign, tmp_path):
    done = realign(slice(None))
    assert done.returncode
    assert "Too few channels are stable" in done.stderr
    assert not (tmp_path / "new.npz").exists()
