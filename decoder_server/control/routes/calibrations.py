"""Guided calibration: from a subject who watches to a tuned decoder, in one request."""

from fastapi import APIRouter

from decoder_server.control.models.experiment import CalibrationInfo, NewCalibration
from decoder_server.control.routes.common import Served

router = APIRouter(prefix="/v1/calibrations", tags=["Guided calibration"])


@router.post("", status_code=201)
def start_calibration(service: Served, body: NewCalibration | None = None) -> CalibrationInfo:
    """It answers at once. Failure or cancelling puts back the decoder and the settings."""
    return service.experiment.start_calibration(body or NewCalibration())


@router.get("")
def list_calibrations(service: Served) -> list[CalibrationInfo]:
    """Those since the server started, oldest first."""
    return service.experiment.calibrations()


@router.get("/{id}")
def read_calibration(service: Served, id: str) -> CalibrationInfo:
    return service.experiment.calibration(id).card()


@router.delete("/{id}", status_code=204)
def cancel_calibration(service: Served, id: str) -> None:
    """All is put back when this answers. Its blocks and decoders are kept."""
    service.experiment.calibration(id).cancel()
