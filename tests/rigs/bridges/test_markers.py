import pytest

from decoder_client.wire import WireError
from decoder_server.errors import UserError
from decoder_server.rigs.bridges.log import Log
from decoder_server.rigs.bridges.lsl_in import Clock
from decoder_server.rigs.bridges.lsl_task import EventReader
from decoder_server.rigs.bridges.markers import Markers, read_table
from tests.rigs.bridges.rigs import snippets


@pytest.mark.parametrize(
    ("marker", "event"),
    [
        ("Reach\n", {"phase": "reach"}),
        ("trial=3 phase=hold target=80,-.5", {"trial": 3, "phase": "hold", "target": [80, -0.5]}),
        ("click=True success=0 label=07", {"click": True, "success": False, "label": "07"}),
        ("target=none radius=15", {"target": None, "radius": 15}),
        ('{"target": 4, "seq": 9, "reward": 1}', {"target": [4]}),
    ],
)
def test_a_marker_is_an_event(marker, event):
    assert Markers({}).event(marker) == event


@pytest.mark.parametrize(
    "marker",
    [
        "",
        "go",
        7,
        "{",
        "phase=go",
        "target=80, 0",
        "target=nan,0",
        "trial=1.5",
        '{"label":"\\ud800"}',
    ],
)
def test_a_marker_that_means_nothing_is_refused(marker):
    with pytest.raises(WireError):
        Markers({}).event(marker)


def test_the_documented_table_gives_a_labs_own_markers_their_meaning(tmp_path):
    (path := tmp_path / "markers.json").write_text(snippets("docs/lsl.md", "json")[0])
    markers = Markers(read_table(path))
    assert [markers.event("trial_start")["trial"] for _ in range(2)] == [0, 1]
    assert markers.event(11.0) == markers.event("11") == {"phase": "reach", "target": [80, 0]}


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("go,reach", "as JSON"),
        ('{"go": "reach"}', "such as"),
        ('{"go": {"phase": "run"}}', "under 'go': phase must be"),
        ('{"go": {"phaze": "reach"}}', "'phaze' is none of"),
    ],
)
def test_a_bad_table_is_explained(tmp_path, text, why):
    (path := tmp_path / "markers.json").write_text(text)
    with pytest.raises(UserError, match=why):
        read_table(path)


def test_events_wait_for_their_bin_unless_they_are_on_another_clock():
    reader = EventReader(log := Log(lambda _: None))
    reader.queue.extend([(10.01, {"trial": 1}), (10.03, {"trial": 2}), (9e8, {"trial": 3})])
    due = [[event["trial"] for event in reader.until(t)] for t in (10, 10.02, 10.04)]
    assert due == [[], [1], [2, 3]] and log.counts == {"unaligned_events": 1}


def test_a_time_is_moved_to_another_machines_clock():
    rig, task = Clock(host="rig", to_local_s=100), Clock(host="task", to_local_s=30)
    assert rig.offset_to(task) == 70
    assert rig.offset_to(Clock(host="rig", to_local_s=100.001)) == 0
