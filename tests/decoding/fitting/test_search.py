import pytest

from tests.decoding.cases import fit
from tests.decoding.fitting.traps import one_sided


@pytest.mark.parametrize("seed", [10, 17])
def test_the_search_takes_the_steeper_of_two_ways_up(seed):
    block = one_sided(seed, tuned=True)
    best = fit(block, lead_s=0.0).info["scores"]["r2"]
    assert fit(block).info["scores"]["r2"] >= best - 0.01
