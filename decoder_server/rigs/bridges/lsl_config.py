"""Load pylsl, and keep its search for streams on this machine unless the network is trusted."""

import configparser
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from decoder_server.errors import UserError, require

_PLACES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")  # liblsl's order
_LOCAL = {
    "ports": {"IPv6": "disable"},
    "multicast": {
        "ResolveScope": "machine",
        "ListenAddress": "127.0.0.1",
        "MachineAddresses": "{127.0.0.1}",
    },
    "lab": {"KnownPeers": "{127.0.0.1}"},
    "log": {"level": "-3"},
}
_KEPT = {"ports": ("MulticastPort", "BasePort", "PortRange"), "lab": ("SessionID",)}


@contextmanager
def load_pylsl(trust_network: bool) -> Iterator[Any]:
    """liblsl reads its settings once, so nothing in the process may have used it yet."""
    with tempfile.TemporaryDirectory() as folder:
        if not trust_network:
            path = Path(folder, "lsl_api.cfg")
            path.write_text(local_settings(), "utf-8")
            os.environ["LSLAPICFG"] = str(path)
        try:
            pylsl = require("pylsl", "lsl", "An LSL bridge")
        except RuntimeError as error:
            raise UserError(f"pylsl cannot load liblsl: {error}") from None
        yield pylsl


def local_settings() -> str:
    """Loopback only, with the ports and the session of the user's own file, if there is one."""
    own = configparser.ConfigParser(interpolation=None, strict=False)
    paths = (Path(place).expanduser() for place in (os.environ.get("LSLAPICFG", ""), *_PLACES))
    if path := next(filter(Path.is_file, paths), None):
        try:
            own.read_file(map(str.strip, path.read_text("utf-8-sig").splitlines()), str(path))
        except (configparser.Error, UnicodeError) as error:
            raise UserError(f"Cannot read the LSL settings in {path}: {error}") from None
    lines = []
    for section, fixed in _LOCAL.items():
        kept = {key: own.get(section, key, fallback="") for key in _KEPT.get(section, ())}
        lines += [f"[{section}]", *(f"{k} = {v}" for k, v in (kept | fixed).items() if v)]
    return "\n".join(lines) + "\n"
