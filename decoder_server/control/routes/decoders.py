"""Fit, list and delete decoders."""

from typing import Any

import numpy as np
from fastapi import APIRouter

from decoder_server.control.errors import Conflict
from decoder_server.control.jobs.pool import Job
from decoder_server.control.models.decoders import (
    CompareRequest,
    DecoderInfo,
    FitRequest,
    MaskRequest,
    RealignRequest,
    RefitRequest,
    Tuning,
)
from decoder_server.control.routes.common import LATER, Served, Wait, outcome
from decoder_server.control.storage.folder import Json
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting.scores import unit

router = APIRouter(prefix="/v1/decoders", tags=["Decoders"])

MADE: dict[str, Any] = {"response_model": DecoderInfo, "status_code": 201, "responses": LATER}


@router.get("", response_model=list[DecoderInfo])
def list_decoders(service: Served) -> Any:
    """Oldest first."""
    return service.decoders.cards()


@router.post("", **MADE)
async def fit_decoder(service: Served, body: FitRequest, wait: Wait = True) -> Any:
    """Calibrate. Settings that are left out are chosen by cross-validation."""
    options = body.model_dump(exclude={"blocks", "name"})
    return await outcome(
        lambda: service.fit("fit", body.blocks, name=body.name, options=options), wait
    )


@router.post("/compare", response_model=list[DecoderInfo], status_code=201, responses=LATER)
async def compare_methods(service: Served, body: CompareRequest, wait: Wait = True) -> Any:
    """Fit several methods on the same folds. All are stored, and listed best first."""
    options = body.model_dump(exclude={"blocks", "name", "methods"})
    arguments = {"name": body.name, "methods": body.methods, "options": options}
    return await outcome(lambda: service.fit("compare", body.blocks, **arguments), wait)


@router.post("/{id}/refit", **MADE)
async def refit_decoder(service: Served, id: str, body: RefitRequest, wait: Wait = True) -> Any:
    """ReFIT on closed-loop blocks. The new decoder is not activated."""
    return await outcome(lambda: service.fit("refit", body.blocks, id, body.name), wait)


@router.post("/{id}/realign", **MADE)
async def realign_decoder(service: Served, id: str, body: RealignRequest, wait: Wait = True) -> Any:
    """Mend a linear decoder from a block with no labels. The new one is not activated."""
    return await outcome(lambda: service.fit("realign", [body.block], id, body.name), wait)


@router.post("/{id}/mask", **MADE)
async def mask_channels(service: Served, id: str, body: MaskRequest, wait: Wait = True) -> Any:
    """Refit without these channels. If this decoder is active, the new one takes its place."""

    def submit() -> Job:
        blocks = service.decoders.card(id)["blocks"]
        kept = blocks if all(block in service.blocks.shelf for block in blocks) else []
        return service.fit("mask", kept, id, body.name, replace=True, channels=body.channels)

    return await outcome(submit, wait)


@router.get("/{id}", response_model=DecoderInfo)
def read_decoder(service: Served, id: str) -> Any:
    return service.decoders.card(id)


@router.delete("/{id}", status_code=204)
def delete_decoder(service: Served, id: str) -> None:
    service.decoders.delete(id)


@router.get("/{id}/tuning", response_model=Tuning)
def read_tuning(service: Served, id: str) -> Any:
    """Each channel's tuning in the data that the decoder learned from."""
    decoder = service.decoders.load(id)
    try:
        return _tuning(decoder)
    except (LookupError, ValueError, TypeError):
        raise Conflict(f"Decoder {id} was not calibrated here, and has no tuning.") from None


def _tuning(decoder: Decoder) -> Json:
    extras, hz = decoder.extras, 1 / decoder.bin_s
    reasons = {entry["channel"]: entry["reason"] for entry in decoder.info.get("excluded", [])}
    depths = np.linalg.norm(extras["tuning"], axis=1) * extras["typical_speed"] * hz
    directions, curves = unit(extras["tuning"]), extras["curve_counts"].T * hz
    units = [
        {
            "channel": i,
            "name": str(name),
            "baseline_hz": float(extras["baseline"][i] * hz),
            "depth_hz": float(depths[i]),
            "preferred_direction": directions[i].tolist(),
            "curve_hz": curves[i].tolist(),
            "excluded": reasons.get(i),
        }
        for i, name in enumerate(decoder.channels)
    ]
    return {"directions": extras["curve_directions"].tolist(), "units": units}
