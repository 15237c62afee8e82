import json
import os

import pytest

from benchmarks.devices import VARIANTS, edited
from decoder_server.cli.timing.turns import Contender, stolen_note, stolen_share
from tests.support import run


@pytest.mark.long
def test_bench_reports_each_contender():
    result = json.loads(run("bench", "--bins", 5, "--channels", 8, "--json").stdout)
    assert list(result["round_trips"]) == ["floor", "server", "server --spin"]
    assert all(0 < row["p50_s"] <= row["p999_s"] for row in result["round_trips"].values())
    assert 0 <= result["stolen_share"] <= 1
    assert result["reliable"] != any("unreliable" in text for text in result["warnings"])


def test_stolen_time_is_said_to_spoil_the_figures():
    contenders = [Contender("", 1, None, [], elapsed_s=5, stolen_s=s) for s in (0, os.cpu_count())]
    assert "10.0%" in (said := stolen_note(stolen_share(contenders))) and "unreliable" in said
    assert "unreliable" not in stolen_note(stolen_share(contenders[:1]))


def test_each_variant_of_the_engine_can_still_be_made():
    for edits in VARIANTS.values():
        for file, text in edited(edits).items():
            assert compile(text, file, "exec")
