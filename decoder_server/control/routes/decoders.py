"""Fit, list and delete decoders."""

from typing import Any

import numpy as np
from fastapi import APIRouter, Request
from starlette.concurrency import run_in_threadpool

from decoder_server.control.errors import Conflict
from decoder_server.control.models.decoders import (
    CompareRequest,
    DecoderInfo,
    FitRequest,
    MaskRequest,
    MethodListing,
    RealignRequest,
    RefitRequest,
    TuneRequest,
    Tuning,
    UnitTuning,
)
from decoder_server.control.routes.common import LATER, Served, Wait, outcome
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting.scores import unit
from decoder_server.decoding.options import METHODS, FitOptions, describe_methods
from decoder_server.errors import UserError

router = APIRouter(prefix="/v1", tags=["Decoders"])

MADE: dict[str, Any] = {"response_model": DecoderInfo, "status_code": 201, "responses": LATER}


@router.get("/methods", response_model=list[MethodListing])
def list_methods() -> Any:
    """Each method with its notes and options, from which a form can be built."""
    return describe_methods()


@router.get("/decoders")
def list_decoders(service: Served) -> list[DecoderInfo]:
    """Oldest first."""
    return service.decoders.cards()


@router.post("/decoders", **MADE)
async def fit_decoder(service: Served, body: FitRequest, wait: Wait = True) -> Any:
    """Calibrate. Options that are left out are chosen by cross-validation."""
    asked = body.model_dump(exclude={"blocks", "name", "prior"})
    if body.prior is not None and "method" not in body.model_fields_set:
        inherited = service.decoders.card(body.prior).method
        asked["method"] = inherited if inherited in METHODS else asked["method"]
    options, training = FitOptions(**asked), service.training
    return await outcome(lambda: training.fit(body.blocks, options, body.name, body.prior), wait)


@router.post(
    "/decoders/compare", response_model=list[DecoderInfo], status_code=201, responses=LATER
)
async def compare_methods(service: Served, body: CompareRequest, wait: Wait = True) -> Any:
    """Fit several methods on the same folds. All are stored, and listed best first."""
    options = FitOptions(**body.model_dump(exclude={"blocks", "name", "methods"}))
    return await outcome(
        lambda: service.training.compare(body.blocks, body.methods, options, body.name), wait
    )


@router.post("/decoders/{id}/refit", **MADE)
async def refit_decoder(service: Served, id: str, body: RefitRequest, wait: Wait = True) -> Any:
    """ReFIT on closed-loop blocks. The new decoder is not activated."""
    return await outcome(lambda: service.training.refit(id, body.blocks, body.name), wait)


@router.post("/decoders/{id}/tune", **MADE)
async def tune_decoder(service: Served, id: str, body: TuneRequest, wait: Wait = True) -> Any:
    """Suit the gain, smoothing and speed curve to the subject. The new decoder is not activated."""
    return await outcome(lambda: service.training.tune(id, body.blocks, body.name), wait)


@router.post("/decoders/{id}/realign", **MADE)
async def realign_decoder(service: Served, id: str, body: RealignRequest, wait: Wait = True) -> Any:
    """Mend a decoder from a block with no labels. The new one is not activated."""
    return await outcome(lambda: service.training.realign(id, body.block, body.name), wait)


@router.post("/decoders/{id}/mask", **MADE)
async def mask_channels(service: Served, id: str, body: MaskRequest, wait: Wait = True) -> Any:
    """Refit without these channels. If this decoder is active, the new one takes its place."""
    return await outcome(lambda: service.training.mask(id, body.channels, body.name), wait)


@router.get("/decoders/{id}")
def read_decoder(service: Served, id: str) -> DecoderInfo:
    return service.decoders.card(id)


@router.delete("/decoders/{id}", status_code=204)
def delete_decoder(service: Served, id: str) -> None:
    """Refused while it is active, or a fit is waiting for it."""
    if service.realignment.parent == id:
        raise Conflict(f"Decoder {id} is being realigned. Cancel that first.")
    with service.jobs.without(service.decoders.shelf.path(id), f"Decoder {id}"):
        service.decoders.delete(id)


@router.get("/decoders/{id}/tuning")
async def read_tuning(service: Served, request: Request, id: str) -> Tuning:
    """Each channel's tuning in the data that the decoder learned from."""
    try:
        async with request.app.state.turns.short_work:
            decoder = await run_in_threadpool(service.decoders.load, id)
            return await run_in_threadpool(_tuning, decoder)
    except UserError:
        raise
    except (LookupError, ValueError, TypeError):
        raise Conflict(f"Decoder {id} was not calibrated here, and has no tuning.") from None


def _tuning(decoder: Decoder) -> Tuning:
    extras, hz = decoder.extras, 1 / decoder.bin_s
    reasons = {entry["channel"]: entry["reason"] for entry in decoder.info.get("excluded", [])}
    depths = np.linalg.norm(extras["tuning"], axis=1) * extras["typical_speed"] * hz
    directions, curves = unit(extras["tuning"]), extras["curve_counts"].T * hz
    units = [
        UnitTuning(
            channel=i,
            name=str(name),
            baseline_hz=float(extras["baseline"][i] * hz),
            depth_hz=float(depths[i]),
            preferred_direction=directions[i].tolist(),
            curve_hz=curves[i].tolist(),
            excluded=reasons.get(i),
        )
        for i, name in enumerate(decoder.channels)
    ]
    return Tuning(directions=extras["curve_directions"].tolist(), units=units)
