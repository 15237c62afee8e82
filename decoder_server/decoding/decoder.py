"""A calibrated decoder, and its file."""

import io
import json
import secrets
from collections.abc import Callable
from dataclasses import Field, dataclass, field, fields, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.blocks.storage import MAX_UNPACKED_BYTES, atomic_path, read_arrays
from decoder_server.decoding import integrity
from decoder_server.decoding.info import Info
from decoder_server.decoding.runtime.chain import Chain
from decoder_server.decoding.runtime.click import Click
from decoder_server.decoding.runtime.gate import Gate
from decoder_server.decoding.runtime.guard import Guard
from decoder_server.decoding.runtime.linear import LinearModel, Model
from decoder_server.decoding.runtime.network import GruModel
from decoder_server.decoding.runtime.onnx import OnnxModel
from decoder_server.decoding.runtime.tuning import Tuning
from decoder_server.errors import UserError

FORMAT_VERSION = 2
_MODELS: dict[str, type[Any]] = {"linear": LinearModel, "gru": GruModel, "onnx": OnnxModel}
_PARTS: dict[str, type[Any]] = {"guard": Guard, "gate": Gate, "click": Click, "tuning": Tuning}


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
    info: Info = field(default_factory=Info)
    extras: dict[str, Array] = field(default_factory=dict)  # for refits and plots; never run
    parent: str | None = None
    id: str = field(default_factory=_new_id)
    created: str = field(default_factory=_now)
    guard: Guard | None = None
    gate: Gate | None = None
    click: Click | None = None
    tuning: Tuning | None = None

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
        if self.tuning and "model" in changes:
            changes.setdefault("tuning", self.tuning.suited_to(changes["model"], self.bin_s))
        return replace(self, **changes, parent=self.id, id=_new_id(), created=_now())

    @property
    def parts(self) -> dict[str, Any]:
        """The optional parts that it has, by name."""
        return {name: part for name in _PARTS if (part := getattr(self, name)) is not None}

    @property
    def knows_mean(self) -> bool:
        """False for a model that was adopted with no block."""
        return not isinstance(self.model, OnnxModel) or bool(self.mean.any())

    def rewired(self, move: Callable[[Array, Array], tuple[Array, Array]]) -> dict[str, Any]:
        """Changes for `child`: the model, gate and click, each with `move(B, c)` as its B and c."""
        readers: dict[str, Any] = {"model": self.model, "gate": self.gate, "click": self.click}
        if isinstance(self.model, OnnxModel) and not len(self.model.c):
            n = self.n_channels
            readers["model"] = replace(self.model, B=np.eye(n), c=np.zeros(n))
        changes = {}
        for name, part in readers.items():
            if part is not None:
                weights, offsets = move(part.B, part.c)
                changes[name] = replace(part, B=weights, c=offsets)
        return changes

    def prepare(self) -> None:
        """Do ahead, in any thread, what would make the first live bin late."""
        if isinstance(self.model, OnnxModel):
            self.model.load_apart()
        self.start().step(self.mean)

    @property
    def lost(self) -> bool:
        """Whether what `prepare` started has died, so that no bin can be decoded."""
        return isinstance(self.model, OnnxModel) and self.model.lost

    def start(self) -> Chain:
        """All that follows the guard, with nothing remembered yet."""
        return Chain(
            self.model.start(),
            self.tuning.start(self.bin_s, self.dims) if self.tuning else None,
            self.gate.start() if self.gate else None,
            self.click.start(self.bin_s) if self.click else None,
        )

    def to_bytes(self, extras: bool = True) -> bytes:
        kind = next(name for name, cls in _MODELS.items() if isinstance(self.model, cls))
        # An older server would run a file without the parts that it does not know.
        version = FORMAT_VERSION if self.parts or kind == "onnx" else 1
        header = {name: getattr(self, name) for name in integrity.HEADER}
        header |= {"format_version": version, "model": kind}
        header |= {"bin_s": float(self.bin_s), "lead_s": float(self.lead_s)}
        stored: dict[str, Any] = {"model": self.model} | self.parts
        groups = {
            name: {f.name: getattr(part, f.name) for f in fields(part)}
            for name, part in stored.items()
        }
        if extras:
            groups["extras"] = self.extras
        arrays = {f"{name}.{k}": v for name, group in groups.items() for k, v in group.items()}
        text = np.frombuffer(json.dumps(header, allow_nan=False).encode(), np.uint8)
        file = io.BytesIO()
        np.savez(file, decoder=text, mean=self.mean, **arrays)
        return file.getvalue()


def save_decoder(decoder: Decoder, path: str | Path) -> None:
    with atomic_path(Path(path)) as partial:
        partial.write_bytes(decoder.to_bytes())


def load_decoder(source: str | Path | bytes, max_bytes: int = MAX_UNPACKED_BYTES) -> Decoder:
    """Read a decoder from a path, or from the bytes of its file."""
    name = "The decoder" if isinstance(source, bytes) else f"Decoder file {source}"
    file = io.BytesIO(source) if isinstance(source, bytes) else Path(source)
    arrays = read_arrays(file, name, max_bytes)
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
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        reason = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise UserError(f"{name} is damaged ({reason}). Calibrate again.") from error


def _build(header: dict[str, Any], arrays: dict[str, Array]) -> Decoder:
    def group(prefix: str) -> dict[str, Array]:
        return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

    def part(name: str, kind: type[Any]) -> Any:
        integrity.check_numbers(stored := group(f"{name}."))
        return kind(**{f.name: _value(f, stored[f.name]) for f in fields(kind)})

    integrity.check_header(header)
    integrity.check_numbers({"mean": arrays["mean"]} | group("extras."))
    model = part("model", _MODELS[header["model"]])
    parts = {name: part(name, kind) for name, kind in _PARTS.items() if group(f"{name}.")}
    mean, extras = arrays["mean"].astype(float), group("extras.")
    integrity.check_shapes(header, mean, extras, model.n_channels, model.dims)
    integrity.check_parts(parts, model.n_channels)
    facts = {name: header[name] for name in integrity.HEADER}
    return Decoder(model=model, mean=mean, extras=extras, **facts, **parts)


def _value(of: Field[Any], array: Array) -> Array | float:
    """A part's field as it runs: floats, but for the bytes of a graph."""
    if of.name == "graph":
        return array
    return float(array.item()) if of.type is float else array.astype(float)
