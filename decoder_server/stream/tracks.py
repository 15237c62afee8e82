"""Tell apart two sources that share a connection and give no `sender`, by how they count."""

from decoder_server.blocks.block import MAX_BRIDGED_BINS


class Tracks:
    """A jump in `seq` is taken for a restart. If the old count then goes on, there are two."""

    def __init__(self) -> None:
        self._own: int | None = None
        self._other: int | None = None
        self._other_at = 0.0
        self._two = False

    def is_rival(self, seq: int, now: float, patience_s: float) -> bool:
        """The other count is forgotten when it has been silent for `patience_s`."""
        own = self._own
        if own is not None and seq not in (own, own + 1):
            other = self._other if now - self._other_at < patience_s else None
            goes_on = other is not None and seq == other + 1
            self._other_at = now
            if self._two and other is not None:
                if goes_on or not 0 < seq - own <= MAX_BRIDGED_BINS + 1:
                    self._other = seq
                    return True
            else:
                self._other, self._two = own, goes_on
        self._own = seq
        return False
