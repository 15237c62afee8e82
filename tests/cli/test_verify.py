import pytest

from decoder_server.blocks.journal import HEADER
from decoder_server.stream.verify import verify
from tests.support import SLOW_BIN_S, Server, run, toy_decoder

BINS = 40


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """The bytes of a finished journal, with a chunk for each bin."""
    server = Server(tmp_path_factory.mktemp("verify") / "data")
    try:
        server.add_decoder(toy_decoder(bin_s=SLOW_BIN_S))
        block, source = server.control.start_block()["id"], server.publisher(bin_s=SLOW_BIN_S)
        for count in range(BINS):
            source.counts([count, 1, 2, 3])
            source.flush()
        server.control.stop_block(block)
    finally:
        server.stop()
    return (server.data_dir / "blocks" / f"{block}.journal").read_bytes()


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.long
def test_no_flipped_bit_or_cut_passes(whole, tmp_path):
    (path := tmp_path / "b.journal").write_bytes(whole)
    assert verify(path).same and verify(path).outputs == BINS
    for at in range(len(HEADER), len(whole), len(whole) // 30):
        path.write_bytes(flipped(whole, at))
        verdict = verify(path)
        assert not verdict.same and verdict.bins >= BINS - 1 and not verdict.mismatches
        path.write_bytes(whole[: max(at, 100)])
        assert not verify(path).same


def test_the_command_fails_on_damage_and_says_what_is_left(whole, tmp_path):
    (path := tmp_path / "b.journal").write_bytes(flipped(whole, len(whole) // 2))
    done = run("verify", path, check=False)
    assert done.returncode == 1 and "The same" not in done.stdout
    assert (
        f"1 of its {BINS} bins are lost" in done.stdout and f"{BINS - 1} bins left" in done.stdout
    )
    path.unlink()
    done = run("verify", path, check=False)
    assert done.returncode == 1 and "b.journal" in done.stderr
