"""decoder-server serve"""

import json
import logging
import os
import re
import secrets
from pathlib import Path
from typing import Annotated, Any, TypedDict

import typer

from decoder_client import wire
from decoder_server.cli.output import JsonFlag
from decoder_server.errors import UserError
from decoder_server.stream.sockets import EngineOptions, is_local, is_loopback


def _option(name: str, help: str, panel: str | None = None, **more: Any) -> Any:
    variable = f"DECODER_SERVER_{name.upper().replace('-', '_')}"
    return typer.Option(f"--{name}", help=help, envvar=variable, rich_help_panel=panel, **more)


class _Started(TypedDict):
    url: str
    listen: str
    publish: str
    token: str | None
    read_token: str | None
    data_dir: str
    pid: int


def command(
    decoder: Annotated[Path | None, _option("decoder", "Activate this decoder file.")] = None,
    listen: Annotated[str, _option("listen", "Where counts come in.")] = wire.DEFAULT_LISTEN,
    source: Annotated[
        list[str] | None, _option("source", "Also connect to a source that binds.")
    ] = None,
    publish: Annotated[str, _option("publish", "Where outputs go out.")] = wire.DEFAULT_PUBLISH,
    host: Annotated[str, _option("host", "The address of REST and the page.")] = "127.0.0.1",
    port: Annotated[int, _option("port", "Their port; 0 picks one.", min=0, max=65535)] = 8000,
    data_dir: Annotated[
        Path, _option("data-dir", "Where blocks, decoders and settings are kept.")
    ] = Path("decoder-data"),
    record: Annotated[bool, _option("record", "Collect one block from start to stop.")] = False,
    spin: Annotated[bool, _option("spin", "Poll without sleeping; takes a core.", "Speed")] = False,
    cpu: Annotated[
        list[int] | None, _option("cpu", "Pin the engine to this CPU.", "Speed", min=0)
    ] = None,
    realtime: Annotated[bool, _option("realtime", "Ask for real-time priority.", "Speed")] = False,
    token: Annotated[
        str | None, _option("token", "For REST; off loopback, made if not given.", "Safety")
    ] = None,
    read_token: Annotated[
        str | None, _option("read-token", "A second token, which may only read.", "Safety")
    ] = None,
    keys: Annotated[
        Path | None, _option("keys", "The folder from 'decoder-server keys'.", "Safety")
    ] = None,
    trust_network: Annotated[
        bool, _option("trust-network", "Allow ZeroMQ off loopback with no keys.", "Safety")
    ] = False,
    allow_host: Annotated[
        list[str] | None, _option("allow-host", "Another name of this machine.", "Safety")
    ] = None,
    allow_origin: Annotated[
        list[str] | None, _option("allow-origin", "Another page that may call REST.", "Safety")
    ] = None,
    max_upload_mb: Annotated[
        int, _option("max-upload-mb", "The largest upload.", "Safety", min=1)
    ] = 4096,
    as_json: JsonFlag = False,
    stop_after_crash: Annotated[
        bool,
        _option("stop-after-crash", "After an unclean end, start stopped.", "Safety"),
    ] = False,
) -> None:
    """Run the engine, the REST control plane and the dashboard."""
    options = EngineOptions(
        listen, publish, source or [], str(keys) if keys else None, spin, cpu or [], realtime
    )
    exposed = [a for a in (listen, publish, *options.sources) if _is_exposed(a)]
    if exposed and not (keys or trust_network):
        raise UserError(
            f"{exposed[0]} is not on loopback, so anyone on the network could move the cursor. "
            f"Give --keys (see 'decoder-server keys'), or --trust-network."
        )
    if token or read_token or not is_loopback(host):
        token, read_token = (given or secrets.token_urlsafe(18) for given in (token, read_token))
        if token == read_token or not re.fullmatch(r"[\w.~+/=-]+", token + read_token, re.ASCII):
            raise UserError("The two tokens must differ, and hold only letters, digits and -_.~+/=")
    origins = [_origin(text) for text in allow_origin or []]

    from decoder_server.control.guard import Access  # FastAPI is slow to load
    from decoder_server.control.server import serve

    def announce(url: str, service: Any) -> None:
        bound = service.engine.options
        facts = _Started(
            url=url,
            listen=bound.listen,
            publish=bound.publish,
            token=token,
            read_token=read_token,
            data_dir=str(service.folder.path),
            pid=os.getpid(),
        )
        print(json.dumps(facts) if as_json else _greeting(facts), flush=True)

    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%H:%M:%S")
    access = Access(host, token, read_token, allow_host or [], origins, max_upload_mb)
    serve(
        data_dir,
        options,
        access,
        port,
        decoder,
        record,
        announce,
        stop_after_crash=stop_after_crash,
    )


def _is_exposed(address: str) -> bool:
    return "://" in address and not is_local(address)  # the engine explains a malformed one


def _origin(text: str) -> str:
    if not re.fullmatch(r"https?://[\w.:\[\]-]+/?", text):
        raise UserError(f"--allow-origin takes the form http://wall.lab:3000; got {text}.")
    return text.rstrip("/").lower()


def _greeting(facts: _Started) -> str:
    page = facts["url"] + (f"/#token={facts['token']}" if facts["token"] else "")
    lines = {
        "Dashboard": page,
        "Counts in": facts["listen"],
        "Decoded out": facts["publish"],
        "Data folder": facts["data_dir"],
        "Token": facts["token"],
        "Read-only token": facts["read_token"],
    }
    rows = [f"  {name:<16} {value}" for name, value in lines.items() if value]
    return "\n".join(["decoder-server is running. Ctrl-C stops it.", *rows])
