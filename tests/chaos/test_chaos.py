from tests.chaos.bad_day import MISHAPS, BadDay


def test_nothing_moves_that_should_not_and_no_loss_goes_unsaid(tmp_path):
    tally = BadDay(tmp_path / "data", seed=1, bin_s=0.02).run(bins=0)
    assert all(tally.forbidden.values()) and not any(tally.moved.values()), tally.moved
    assert len(tally.mishaps) == len(MISHAPS)
    assert all(tally.outputs[reason] for reason in ("valid", "stopped", "late", "stalled"))
