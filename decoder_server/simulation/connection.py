"""How a simulated subject joins a server."""

from pathlib import Path
from typing import Any

from decoder_client import Publisher
from decoder_server.errors import UserError

SOURCE = "simulated subject"


def join(
    listen: str,
    status: dict[str, Any],
    bin_s: float,
    keys: str | Path | None,
    timeout_s: float | None,
) -> Publisher:
    # Simulated spikes must never take over from a real subject's.
    if status["streaming"]:
        raise UserError(
            "Another source is streaming to this server. Stop it, or rehearse on a server of your "
            "own."
        )
    return Publisher(listen, bin_s=bin_s, source=SOURCE, keys=keys, timeout_s=timeout_s)
