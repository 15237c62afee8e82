"""A block that is damaged, cut short or removed says so wherever it is used."""

import os

import httpx
import pytest

from tests.support import refusal, run, toy_block, wait_for


@pytest.fixture
def recorded(lab, control):
    """A finished live block of 480 bins, and its journal."""
    whole, id = toy_block(trials=12), control.start_block()["id"]
    with lab.publisher(lossless=True) as publisher:
        for row in range(len(whole)):
            known = ("trial", "phase", "target", "position", "velocity")
            publisher.task(**{key: getattr(whole, key)[row].tolist() for key in known})
            publisher.counts(whole.counts[row])
            if row % 10 == 9:
                publisher.flush()  # it ends a chunk
    assert control.stop_block(id)["damage"] is None
    yield id, lab.data_dir / "blocks" / f"{id}.journal"
    control.request("DELETE", f"/v1/blocks/{id}")
    assert not any(id in text for text in control.status()["warnings"])


def listed(control, id):
    """Its card, once that shows damage."""

    def card():
        return next(card for card in control.request("GET", "/v1/blocks") if card["id"] == id)

    return wait_for(lambda: card()["damage"] and card())


def test_a_bit_that_rots_is_called_damage_everywhere(lab, control, recorded):
    id, journal = recorded
    data, times = bytearray(journal.read_bytes()), journal.stat()
    data[len(data) // 5] ^= 1
    journal.write_bytes(data)
    os.utime(journal, ns=(times.st_atime_ns, times.st_mtime_ns))

    scores = control.scores(id)
    card = listed(control, id)
    damage = card["damage"]
    assert 470 <= card["bins"] == 480 - card["lost_bins"] < 480 and not card["interrupted"]
    assert f"{card['lost_bins']} of its 480 bins are lost" in damage and scores["damage"] == damage
    verdict = run("verify", journal, check=False)
    assert verdict.returncode == 1 and damage in verdict.stdout
    assert f"Block {id}: {damage}" in control.status()["warnings"]
    assert sum(damage in text for text in control.fit([id], lead_s=0)["warnings"]) == 1
    seq = control.request("GET", f"/v1/blocks/{id}/trajectory")["seq"]
    assert (len(seq), seq[-1]) == (card["bins"], 479)
    for format in ("journal", "npz"):
        address = f"{lab.url}/v1/blocks/{id}/file?format={format}&token=guest"
        response = httpx.get(address, trust_env=False, timeout=60)
        assert damage in response.headers["decoder-server-damage"]
        assert f"-damaged.{format}" in response.headers["content-disposition"]
    copy = control.request("POST", "/v1/blocks/upload", files={"file": ("b.npz", response.content)})
    assert copy["damage"] == damage
    control.request("DELETE", f"/v1/blocks/{copy['id']}")


def test_a_journal_that_is_cut_removed_and_restored(control, recorded):
    id, journal = recorded
    whole = journal.read_bytes()
    journal.write_bytes(whole[: len(whole) // 2])
    card = listed(control, id)
    assert 200 < card["lost_bins"] == 480 - card["bins"] and not card["interrupted"]

    journal.unlink()
    status, message = refusal(control.fit, [id])
    assert status == 409 and "damaged: its file is gone" in message
    assert wait_for(lambda: listed(control, id)["lost_bins"] == 480)

    journal.write_bytes(whole)
    path = f"/v1/blocks/{id}"
    card = wait_for(lambda: not (c := control.request("GET", path))["damage"] and c)
    assert (card["bins"], card["lost_bins"], card["trials"]) == (480, 0, 12)
