import pytest

from decoder_server.simulation import Participant, Subject
from tests.support import Server, wait_for

# Few, strong channels and wide bins make a quick calibration.
QUICK = {"channels": 24, "depth": 3.0, "bin_s": 0.05, "lopsided": 0.0}


@pytest.fixture(scope="session")
def _shared(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("experiment") / "data")
    yield server
    server.stop()


@pytest.fixture
def rig(_shared):
    """A server with no decoder, task or source, and the default settings."""
    control = _shared.control
    settings = control.settings()
    yield _shared
    for card in control.request("GET", "/v1/calibrations")[-1:]:
        control.request("DELETE", f"/v1/calibrations/{card['id']}")
    control.request("DELETE", "/v1/tasks/current")
    control.request("DELETE", "/v1/active-decoder")
    control.settings(**settings)
    wait_for(lambda: not control.status()["streaming"])


@pytest.fixture
def player(rig):
    """A subject who sends only counts and reads only scenes, in step."""
    with Participant(rig.listen, rig.publish, Subject(0, **QUICK), in_step=True) as participant:
        yield participant
