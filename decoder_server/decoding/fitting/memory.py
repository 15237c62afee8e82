"""Whether a fit can have the memory that it needs."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from decoder_server.blocks.block import Block
from decoder_server.decoding.fitting.channels import input_type
from decoder_server.decoding.fitting.method import Method, Size
from decoder_server.errors import UserError

_SMALL_THINGS_BYTES = 100e6  # BLAS's buffers among them, without which it ends the process
_SCIPY_BYTES, _BYTES_A_THREAD = 70e6, 45e6  # of address space, to import it
_BYTES_A_BIN = 600  # velocities, folds, scores and the like
# Where each version of control groups is mounted; its limit, its use, and the cache it could drop.
_CGROUPS = {
    "": ("", "memory.max", "memory.current", "inactive_file"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def check_memory(method: Method, blocks: Sequence[Block]) -> None:
    """Refuse a fit whose largest arrays would not fit in the memory that is free."""
    if not blocks:
        return
    n_bins, n_channels = sum(map(len, blocks)), blocks[0].n_channels
    size = Size(n_bins, method.n_components(n_channels) or n_channels, blocks[0].bin_s)
    joined = sum(block.counts.nbytes for block in blocks) if len(blocks) > 1 else 0
    held = joined + n_bins * (size.width * input_type(n_bins, size.width).itemsize + _BYTES_A_BIN)
    preparing = 24 * min(n_bins, 4000) * n_channels
    needed = _SMALL_THINGS_BYTES + held + max(preparing, method.memory_bytes(size))
    if needed > (free := free_bytes()):
        raise UserError(
            f"Fitting {method.name} on {n_bins:,} bins of {n_channels:,} channels needs about "
            f"{needed / 1e9:,.2f} GB of memory, and {max(free, 0) / 1e9:,.2f} GB is free to it. "
            f"Shrink it with {method.smaller}, or use fewer bins."
        )


def check_room_for_scipy(blas_threads: int) -> None:
    """As it loads, its BLAS takes a buffer for each thread, and retries for ever if it cannot."""
    if (free := min(_left_by_ulimit())) < _SCIPY_BYTES + _BYTES_A_THREAD * blas_threads:
        raise UserError(
            f"ulimit leaves only {max(free, 0) / 1e9:,.2f} GB of memory, too little to begin a "
            "fit. Raise the limit."
        )


@contextmanager
def out_of_memory_explained() -> Iterator[None]:
    """Also a decorator. An estimate can be low, and other programs can take memory meanwhile."""
    try:
        yield
    except MemoryError:
        raise UserError(
            "The fit ran out of memory. Use fewer bins or a lower --components, or give it more."
        ) from None


def free_bytes() -> float:
    """The least that the machine, ulimit and any container leave to this process."""
    return float(min(psutil.virtual_memory().available, *_left_by_ulimit(), *left_by_cgroups()))


def _left_by_ulimit() -> Iterator[float]:
    yield float("inf")
    if sys.platform == "linux":
        process = psutil.Process()
        used = process.memory_info()
        for kind, now in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield limit - now


def left_by_cgroups(root: Path = Path("/")) -> Iterator[float]:
    """A figure for each limit on this process's control group, or on one that holds it."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controller, name in (line.split(":", 2) for line in lines):
        if controller not in _CGROUPS:
            continue
        mount, limit, usage, cache = _CGROUPS[controller]
        group = Path(name.lstrip("/"))
        for folder in (root / "sys/fs/cgroup" / mount / part for part in (group, *group.parents)):
            with suppress(OSError, ValueError):  # not mounted here, or the limit is "max"
                left = int((folder / limit).read_text()) - int((folder / usage).read_text())
                stats = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                yield left + int(stats.get(cache, 0))
