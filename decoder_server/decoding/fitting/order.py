"""Whether the order of trials lets slow drift pass for tuning."""

import numpy as np

from decoder_server.blocks.block import Array

_FEWEST_IN_A_RUN = 3
_MOST_RUNS_A_DIRECTION = 2


def in_runs(groups: Array) -> bool:
    """From K trials' directions, numbered, in order: whether each came in one long run, or two."""
    directions = len(np.unique(groups))
    runs = 1 + np.count_nonzero(np.diff(groups))
    few = runs <= _MOST_RUNS_A_DIRECTION * directions
    return bool(directions > 1 and few and len(groups) >= _FEWEST_IN_A_RUN * runs)
