"""Notice when the decoder has to bound its input often, and not only for a stray burst."""

import math

from decoder_server.control.models.stream import EngineStatus, Flag

WINDOW_S = 20.0  # of the stream's own time
ALARM_SHARE = 0.1
MAX_NAMED = 8


class Bounding:
    """It follows the engine's own counters, and starts afresh with each decoder."""

    def __init__(self) -> None:
        self.share = 0.0  # of recent bins
        self._before: EngineStatus | None = None

    def hear(self, status: EngineStatus) -> None:
        before, self._before = self._before, status
        if before is None or before.decoder != status.decoder:
            self.share = 0.0
        elif (bins := status.bins.received - before.bins.received) > 0:
            share = (status.bins.bounded - before.bins.bounded) / bins
            keep = math.exp(-bins * (status.bin_s or 0) / WINDOW_S)
            self.share = keep * self.share + (1 - keep) * share

    def warning(self, flags: list[Flag]) -> str | None:
        if self.share < ALARM_SHARE:
            return None
        wild = [flag.name for flag in flags if flag.flag == "wild"]
        if 0 < len(wild) <= MAX_NAMED:
            cure = f"Mask {', '.join(wild)}, or realign the decoder."
        else:
            cure = "Look for an artifact, such as a loose cable or ground, or realign the decoder."
        return f"Many recent bins were far out of the decoder's range, and were bounded. {cure}"
