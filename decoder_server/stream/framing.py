"""Say what is wrong with a message that is not a known topic and one payload."""

from decoder_client import wire
from decoder_server.stream.session import Session

TOPICS = (wire.COUNTS, wire.TASK, wire.SYNC)

_ONE_FRAME = (
    "Messages of one frame are arriving, and are dropped. A message is two frames: the topic, "
    "such as 'counts', then a msgpack map. Turn off ZMQ_CONFLATE, which keeps only one frame; in "
    "ezmsg-zmq, set multipart=True."
)
_OTHER_TOPIC = (
    "Messages are arriving under a topic that is not 'counts' or 'task', and are ignored. Send "
    "bins with exactly 'counts' as their first frame."
)
_MSGPACK_MAPS = {*range(0x80, 0x90), 0xDE, 0xDF}


def complain(session: Session, first: bytes, frames: int) -> tuple[bytes, str] | None:
    """The topic and the reason to reject it for, or None for a message that is only ignored.

    A source may publish other things beside its bins, so those go unsaid while bins flow.
    """
    if frames == 1:
        topic = next((known for known in TOPICS if first.startswith(known)), b"")
        if session.streaming and not (topic or (first and first[0] in _MSGPACK_MAPS)):
            return None
        session.warn(_ONE_FRAME)
        what = f"{len(first):,} bytes that begin {first[:16]!r}"
        return topic, f"it has one frame ({what}), and needs two: the topic, then a msgpack map"
    if first in TOPICS:
        return (
            first,
            f"a message is a topic and one frame of at most {wire.MAX_MESSAGE_BYTES:,} bytes",
        )
    if not session.streaming:
        session.warn(_OTHER_TOPIC)
    return None
