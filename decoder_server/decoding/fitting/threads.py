"""Keeping a fit on one core."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_info, threadpool_limits  # type: ignore[import-untyped]

from decoder_server.decoding.fitting.memory import check_room_for_scipy


@contextmanager
def one_thread() -> Iterator[None]:
    """Also a decorator. A fit is many small products, between which BLAS threads spin.

    On a busy machine that made fits several times slower, and it takes cores from the engine.
    """
    if "scipy.linalg" not in sys.modules:
        check_room_for_scipy(max((pool["num_threads"] for pool in threadpool_info()), default=1))
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded to be limited)

    with threadpool_limits(limits=1, user_api="blas"):
        yield
