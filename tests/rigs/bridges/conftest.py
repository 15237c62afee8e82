import pytest

from tests.rigs.bridges.rigs import decoding_server


@pytest.fixture(scope="session")
def decoding(tmp_path_factory):
    """One server for all the bridges' tests, as each takes seconds to start."""
    with decoding_server(tmp_path_factory.mktemp("bridges")) as server:
        yield server
