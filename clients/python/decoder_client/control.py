"""Call the control plane. Answers are the JSON of the REST routes, as dicts and lists."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import httpx


class ControlError(RuntimeError):
    """The server refused, or could not be reached (then `status` is None)."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Control:
    """The REST API at `url`. The token defaults to the DECODER_SERVER_TOKEN variable."""

    def __init__(self, url: str = "http://127.0.0.1:8000", *, token: str | None = None) -> None:
        token = token or os.environ.get("DECODER_SERVER_TOKEN")
        self.url = url
        self._http = httpx.Client(
            base_url=url,
            headers={"Authorization": f"Bearer {token}"} if token else {},
            timeout=httpx.Timeout(10, read=None),  # a fit takes as long as it takes
            trust_env=False,  # a campus proxy has no business between a rig and its server
            verify=url.startswith("https"),  # loading certificates is slow, and idle without TLS
        )

    def request(self, method: str, path: str, **options: Any) -> Any:
        """Any route, with httpx's options such as `json` and `params`."""
        try:
            response = self._http.request(method, path, **options)
        except httpx.TransportError as error:
            raise ControlError(
                f"No answer from {self.url} ({error}). Is 'decoder-server serve' running?"
            ) from error
        is_json = response.headers.get("content-type", "").startswith("application/json")
        if response.is_error:
            reason = response.json().get("detail") if is_json else response.text
            raise ControlError(str(reason), response.status_code)
        return response.json() if is_json and response.content else response.content

    def status(self) -> Any:
        return self.request("GET", "/v1/status")

    def settings(self, **changes: Any) -> Any:
        """Read the settings, after changing those that are given."""
        if changes:
            return self.request("PATCH", "/v1/settings", json=changes)
        return self.request("GET", "/v1/settings")

    def start_block(self, name: str = "") -> Any:
        return self.request("POST", "/v1/blocks", json={"name": name})

    def stop_block(self, block: str) -> Any:
        return self.request("POST", f"/v1/blocks/{block}/stop")

    def upload_block(self, path: str | Path, **options: Any) -> Any:
        """`options` say what the file cannot, such as `bin_ms`."""
        with Path(path).open("rb") as file:
            return self.request("POST", "/v1/blocks/upload", files={"file": file}, data=options)

    def download_block(self, block: str, path: str | Path) -> None:
        """Save a block in the format of the path's suffix."""
        params = {"format": Path(path).suffix[1:]}
        Path(path).write_bytes(self.request("GET", f"/v1/blocks/{block}/file", params=params))

    def upload_decoder(self, path: str | Path, **options: Any) -> Any:
        """A decoder's file, or an ONNX model with its `bin_ms`. It is not activated."""
        with Path(path).open("rb") as file:
            return self.request("POST", "/v1/decoders/upload", files={"file": file}, data=options)

    def scores(self, block: str) -> Any:
        return self.request("GET", f"/v1/blocks/{block}/scores")

    def fit(self, blocks: Sequence[str], method: str | None = None, **options: Any) -> Any:
        """The method is by default that of the `prior`, or else "ole"."""
        body = {"blocks": list(blocks), **({"method": method} if method else {}), **options}
        return self.request("POST", "/v1/decoders", json=body)

    def refit(self, decoder: str, blocks: Sequence[str]) -> Any:
        """ReFIT a decoder on closed-loop blocks."""
        return self.request("POST", f"/v1/decoders/{decoder}/refit", json={"blocks": list(blocks)})

    def tune(self, decoder: str, blocks: Sequence[str]) -> Any:
        """A child with the gain, smoothing and speed curve that suit these closed-loop blocks."""
        return self.request("POST", f"/v1/decoders/{decoder}/tune", json={"blocks": list(blocks)})

    def realign(self, decoder: str, block: str) -> Any:
        """A child that suits the channels as they are in a block, which needs no labels."""
        return self.request("POST", f"/v1/decoders/{decoder}/realign", json={"block": block})

    def start_realignment(self, **options: Any) -> Any:
        """Realign the active decoder from the live stream. Follow it with `realignment`."""
        return self.request("POST", "/v1/active-decoder/realignment", json=options)

    def realignment(self) -> Any:
        return self.request("GET", "/v1/active-decoder/realignment")

    def cancel_realignment(self) -> None:
        self.request("DELETE", "/v1/active-decoder/realignment")

    def mask(self, decoder: str, channels: Sequence[int]) -> Any:
        """Refit without these channels. The result replaces `decoder` if that one is active."""
        body = {"channels": [int(channel) for channel in channels]}
        return self.request("POST", f"/v1/decoders/{decoder}/mask", json=body)

    def activate(self, decoder: str) -> Any:
        return self.request("PUT", "/v1/active-decoder", json={"id": decoder})

    def roll_back(self) -> Any:
        return self.request("POST", "/v1/active-decoder/rollback")

    def trajectory(self, **window: Any) -> Any:
        return self.request("GET", "/v1/trajectory", params=window)

    def recenter(self, position: Sequence[float] | None = None) -> Any:
        body = {"position": None if position is None else [float(x) for x in position]}
        return self.request("POST", "/v1/trajectory/reset", json=body)

    def replay(self, block: str, speed: float = 1.0, loop: bool = False) -> Any:
        body = {"block": block, "speed": speed, "loop": loop}
        return self.request("POST", "/v1/replays", json=body)

    def start_task(self, kind: str, **options: Any) -> Any:
        """Run a built-in task: "center-out", "random-target" or "grid"."""
        return self.request("POST", "/v1/tasks", json={"kind": kind, **options})

    def task(self) -> Any:
        return self.request("GET", "/v1/tasks/current")

    def stop_task(self) -> None:
        self.request("DELETE", "/v1/tasks/current")

    def start_calibration(self, **options: Any) -> Any:
        """Begin a guided calibration. It answers at once: follow it with `calibration`."""
        return self.request("POST", "/v1/calibrations", json=options)

    def calibration(self, calibration: str) -> Any:
        return self.request("GET", f"/v1/calibrations/{calibration}")

    def cancel_calibration(self, calibration: str) -> None:
        self.request("DELETE", f"/v1/calibrations/{calibration}")

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Control:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
