"""A calibrated decoder, and its file."""

import io
import json
import secrets
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.blocks.storage import atomic_path, read_arrays
from decoder_server.decoding import integrity
from decoder_server.decoding.runtime.linear import LinearModel, Model
from decoder_server.decoding.runtime.network import GruModel
from decoder_server.errors import UserError

FORMAT_VERSION = 1
_MODELS: dict[str, type[Any]] = {"linear": LinearModel, "gru": GruModel}


def _new_id() -> str:
    return secrets.token_hex(6)


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


@dataclass(frozen=True, eq=False)
class Decoder:
    """Immutable: any change makes a child, with an id of its own."""

    method: str
    bin_s: float
    lead_s: float  # the velocity given for a bin is the estimate for this much later
    model: Model
    channels: list[str]  # N names
    mean: Array  # N, each feature's mean during calibration
    sqrt: bool = False  # features are square roots of counts, not counts
    movements: dict[str, list[float]] = field(default_factory=dict)  # name -> point, if discrete
    info: dict[str, Any] = field(default_factory=dict)  # JSON: options, scores, channels left out
    extras: dict[str, Array] = field(default_factory=dict)  # for refits and plots; never run
    parent: str | None = None
    id: str = field(default_factory=_new_id)
    created: str = field(default_factory=_now)

    @property
    def n_channels(self) -> int:
        return self.model.n_channels

    @property
    def dims(self) -> int:
        return self.model.dims

    def features(self, counts: Array) -> Array:
        """What the model takes, from the counts of one bin or of many."""
        return np.sqrt(np.maximum(counts, 0), dtype=float) if self.sqrt else counts

    def child(self, **changes: Any) -> Self:
        return replace(self, **changes, parent=self.id, id=_new_id(), created=_now())

    def to_bytes(self, extras: bool = True) -> bytes:
        kind = next(name for name, cls in _MODELS.items() if isinstance(self.model, cls))
        header = {name: getattr(self, name) for name in integrity.HEADER}
        header |= {"format_version": FORMAT_VERSION, "model": kind}
        header |= {"bin_s": float(self.bin_s), "lead_s": float(self.lead_s)}
        arrays: dict[str, Any] = {f"model.{k}": v for k, v in vars(self.model).items()}
        if extras:
            arrays |= {f"extras.{k}": v for k, v in self.extras.items()}
        text = np.frombuffer(json.dumps(header, allow_nan=False).encode(), np.uint8)
        file = io.BytesIO()
        np.savez(file, decoder=text, mean=self.mean, **arrays)
        return file.getvalue()


def save_decoder(decoder: Decoder, path: str | Path) -> None:
    with atomic_path(Path(path)) as partial:
        partial.write_bytes(decoder.to_bytes())


def load_decoder(source: str | Path | bytes) -> Decoder:
    """Read a decoder from a path, or from the bytes of its file."""
    name = "The decoder" if isinstance(source, bytes) else f"Decoder file {source}"
    arrays = read_arrays(io.BytesIO(source) if isinstance(source, bytes) else Path(source), name)
    if "decoder" not in arrays:
        raise UserError(f"{name} is not a decoder. Make one with 'decoder-server calibrate'.")
    try:
        header = json.loads(arrays["decoder"].tobytes())
        if header["format_version"] > FORMAT_VERSION:
            raise UserError(
                f"{name} has format version {header['format_version']}, and this decoder-server "
                f"reads up to {FORMAT_VERSION}. Upgrade to open a file from a newer version."
            )
        return _build(header, arrays)
    except UserError:
        raise
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        reason = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise UserError(f"{name} is damaged ({reason}). Calibrate again.") from error


def _build(header: dict[str, Any], arrays: dict[str, Array]) -> Decoder:
    def group(prefix: str) -> dict[str, Array]:
        return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

    integrity.check_header(header)
    integrity.check_numbers({"mean": arrays["mean"]} | group("model.") | group("extras."))
    model = _MODELS[header["model"]](**{k: v.astype(float) for k, v in group("model.").items()})
    mean, extras = arrays["mean"].astype(float), group("extras.")
    integrity.check_shapes(header, mean, extras, model.n_channels, model.dims)
    return Decoder(
        model=model, mean=mean, extras=extras, **{k: header[k] for k in integrity.HEADER}
    )
