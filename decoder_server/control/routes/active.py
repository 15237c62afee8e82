"""Which decoder runs, and its adaptation while it does."""

from fastapi import APIRouter

from decoder_server.control.errors import Conflict, NotFound
from decoder_server.control.models.decoders import (
    ActiveChoice,
    AdaptationInfo,
    AdaptationRequest,
    DecoderInfo,
    RealignmentInfo,
    RealignmentRequest,
)
from decoder_server.control.routes.common import Served, Synced

router = APIRouter(prefix="/v1", tags=["Active decoder"])


@router.get("/active-decoder")
def read_active(service: Served) -> DecoderInfo:
    if (active := service.decoders.active) is None:
        raise NotFound("No decoder is active. PUT an id here to activate one.")
    return service.decoders.card(active.id)


@router.put("/active-decoder")
def activate(service: Served, body: ActiveChoice) -> DecoderInfo:
    """Swap between two bins. The position stays."""
    service.decoders.activate(body.id)
    return service.decoders.card(body.id)


@router.delete("/active-decoder", status_code=204)
def deactivate(service: Served) -> None:
    service.adaptation.stop()
    service.decoders.activate(None)


@router.post("/active-decoder/rollback")
def roll_back(service: Served) -> DecoderInfo:
    """Go back to the decoder that was active before. Each call goes one further."""
    return service.decoders.card(service.decoders.roll_back())


@router.post("/active-decoder/realignment", status_code=201)
def start_realignment(service: Served, body: RealignmentRequest | None = None) -> RealignmentInfo:
    """Collect a few minutes of ordinary use, and realign from them. It answers at once."""
    if (active := service.decoders.active_id) is None:
        raise Conflict("There is no decoder to realign. Activate one first.")
    return service.realignment.start(active, body or RealignmentRequest())


@router.get("/active-decoder/realignment")
def read_realignment(service: Served) -> RealignmentInfo:
    """The newest. Once it is done, activate its `decoder`."""
    return service.realignment.read()


@router.delete("/active-decoder/realignment", status_code=204)
def cancel_realignment(service: Served) -> None:
    """Its block is kept."""
    service.realignment.cancel()


@router.get("/adaptation")
def read_adaptation(service: Synced) -> AdaptationInfo:
    return service.adaptation.card()


@router.put("/adaptation")
def start_adaptation(service: Served, body: AdaptationRequest) -> AdaptationInfo:
    """SmoothBatch: each batch of the stream makes a new decoder, which is activated."""
    if (active := service.decoders.active) is None:
        raise Conflict("There is no decoder to adapt. Activate one first.")
    if not any(name.startswith("moments.") for name in active.extras):
        raise Conflict(f"This {active.method} decoder cannot adapt by SmoothBatch. Use a refit.")
    service.engine.sync()
    service.adaptation.start(body)
    return service.adaptation.card()


@router.delete("/adaptation", status_code=204)
def stop_adaptation(service: Served) -> None:
    """The decoder that is active stays."""
    service.adaptation.stop()
