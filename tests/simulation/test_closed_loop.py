import pytest

from benchmarks.closed_loop import closed_loop_scores


@pytest.mark.long
def test_the_demo_succeeds_with_no_assist():
    """`python -m benchmarks.closed_loop --timing` runs five seeds."""
    scores = closed_loop_scores("ole", seeds=[0])
    assert scores["success_rate"] >= 0.95
    assert scores["angle_error_deg"] > 15  # the subject is not unrealistically clean
