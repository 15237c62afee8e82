import pytest

from tests.support import Server, toy_block


@pytest.fixture(scope="session")
def lab(tmp_path_factory):
    """One server, with a block and a decoder, since each process costs a second to start."""
    server = Server(tmp_path_factory.mktemp("lab") / "data", "--read-token", "guest")
    try:
        server.block = server.add_block(toy_block(trials=48))
        server.decoder = server.control.fit([server.block], name="first")["id"]
        server.scratch = lambda: set((server.data_dir / ".scratch").iterdir())
        yield server
    finally:
        server.stop()


@pytest.fixture
def control(lab):
    lab.control.activate(lab.decoder)
    return lab.control
