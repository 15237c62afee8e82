"""state.json is trusted only where the run file vouches for it."""

import json
import threading
from contextlib import closing

import pytest

from decoder_server.control.storage import state as module
from decoder_server.control.storage.state import State
from decoder_server.errors import UserError
from tests.support import wait_for

SETTINGS = {"stop": False, "gain": 1.0, "speed_limit": 100.0, "bounds": None}


@pytest.fixture
def path(tmp_path):
    """The state.json of a run that ended cleanly."""
    with closing(State(tmp_path)) as state:
        state.update(settings=SETTINGS)
        state.begin(lambda: [1.0, 2.0])
    return state.path


def test_a_clean_end_leaves_no_doubt(path):
    state = State(path.parent)
    assert (state.doubt, state.last_run.running, state.last_run.position) == (None, False, [1, 2])


@pytest.mark.parametrize("with_run_file", [True, False])
def test_no_flipped_bit_takes_a_limit_off_in_silence(path, with_run_file):
    whole = path.read_bytes()
    if not with_run_file:  # as in a folder from before there was one
        path.with_name("run.json").unlink()
    for at in range(len(whole)):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1 << at % 7]) + whole[at + 1 :])
        try:
            state = State(path.parent)
        except UserError as error:
            assert "state.json" in str(error)
        else:
            settings = state.stored.settings
            kept = settings == SETTINGS if with_run_file else settings.keys() == SETTINGS.keys()
            assert kept or state.doubt


@pytest.mark.parametrize("settings", [None, [], 0, "", {}])
def test_settings_that_are_no_settings_are_not_taken_for_the_defaults(path, settings):
    path.with_name("run.json").unlink()
    path.write_text(json.dumps({"format_version": 1, "settings": settings}))
    if settings == {}:
        assert "has lost" in State(path.parent).doubt
    else:
        with pytest.raises(UserError, match="damaged"):
            State(path.parent)


def test_a_removed_state_is_doubted(path):
    path.unlink()
    assert State(path.parent).doubt


def test_a_crash_while_the_disk_hangs_is_doubted(path, monkeypatch):
    writing, thawed = threading.Event(), threading.Event()
    with closing(State(path.parent)) as state:
        state.begin(lambda: None)
        monkeypatch.setattr(module, "write_json", lambda *_: writing.set() or thawed.wait())
        state.update(settings=SETTINGS | {"stop": True})
        writing.wait()
        successor = State(path.parent)
        thawed.set()
    assert successor.doubt and successor.last_run.running


def test_a_disk_that_has_room_again_gets_the_state(path, monkeypatch):
    def refuse(*_):
        raise UserError("No space left on device.")

    monkeypatch.setattr(module, "RETRY_S", 0)
    with closing(State(path.parent)) as state:
        state.begin(lambda: None)
        with monkeypatch.context() as full:
            full.setattr(module, "write_json", refuse)
            state.update(settings=SETTINGS | {"gain": 2.0})
            state.flush()
            assert "No space" in state.unsaved and State(path.parent).doubt
        wait_for(lambda: state.unsaved is None)
        assert State(path.parent).stored.settings["gain"] == 2 and not State(path.parent).doubt
