from importlib.util import find_spec

import pytest

from tests.rigs.bridges.rigs import confine_lsl, decoding_server
from tests.support import need


@pytest.fixture(scope="session")
def decoding(tmp_path_factory):
    """One server for all the bridges' tests, as each takes seconds to start."""
    with decoding_server(tmp_path_factory.mktemp("bridges")) as server:
        yield server


@pytest.fixture(scope="session")
def pylsl(tmp_path_factory):
    need(find_spec("pylsl"), "pylsl")
    confine_lsl(tmp_path_factory.mktemp("lsl"))
    import pylsl

    return pylsl
