"""Keep Python's full collections out of a stop's way.

One walks the objects of every waiting request, which takes 0.1 s for a crowd of 600, and finds
almost nothing. So it is put off until the crowd has gone.
"""

import gc

FEW_REQUESTS = 100
# In collections of the middle generation since the last full one.
DUE, OVERDUE, NEVER = 100, 20_000, 10**9


def take_over_collecting() -> None:
    gc.freeze()  # or each full collection would walk FastAPI's objects too
    young, middle, _ = gc.get_threshold()
    gc.set_threshold(young, middle, NEVER)


def collect_if_due(open_requests: int) -> None:
    if gc.get_count()[2] >= (DUE if open_requests <= FEW_REQUESTS else OVERDUE):
        gc.collect()
