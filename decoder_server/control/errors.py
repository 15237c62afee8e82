"""Refusals with an HTTP status of their own. Any other UserError is a 422."""

from decoder_server.control.models.common import Questions
from decoder_server.errors import UserError


class Refusal(UserError):
    status: int


class NotFound(Refusal):
    status = 404


class Conflict(Refusal):
    status = 409


class NeedsAnswers(Refusal):
    status = 422

    def __init__(self, message: str, asked: Questions) -> None:
        super().__init__(message)
        self.asked = asked


class Unavailable(Refusal):
    status = 503
