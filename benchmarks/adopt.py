"""Loading an ONNX decoder in mid-stream: `python -m benchmarks.adopt`.

Bins of 20 ms go to a whole server, while another thread swaps decoders every half second.
"""

import threading
import time
from dataclasses import replace

import numpy as np
from onnx import helper

from decoder_client import Control, Publisher, Subscriber
from decoder_server.cli.scratch import scratch_server
from decoder_server.cli.timing.contenders import random_decoder
from decoder_server.decoding.adopt import adopt
from decoder_server.decoding.decoder import Decoder
from tests.decoding.test_adopt import model

_CHANNELS, _HIDDEN, _BIN_S, _SWAPS = 256, 1024, 0.02, 10


def _network() -> Decoder:
    rng = np.random.default_rng(0)
    first, second = (
        rng.normal(size=shape).astype("f4") for shape in ((_CHANNELS, _HIDDEN), (_HIDDEN, 2))
    )
    nodes = [
        helper.make_node("MatMul", ["counts", "first"], ["sums"]),
        helper.make_node("Tanh", ["sums"], ["hidden"]),
        helper.make_node("MatMul", ["hidden", "second"], ["velocity"]),
    ]
    graph = model(nodes, {"counts": [1, _CHANNELS]}, first=first, second=second)
    return adopt(graph.SerializeToString(), _BIN_S)


def _row(name: str, decoder: Decoder) -> None:
    with (
        scratch_server() as server,
        Control(server.url) as control,
        Publisher(server.listen) as publisher,
        Subscriber(server.publish) as subscriber,
    ):
        pair = [replace(decoder, id=f"twin{i}") for i in range(2)]
        for twin in pair:
            control.request("POST", "/v1/decoders/upload", files={"file": twin.to_bytes()})
        control.activate(pair[1].id)

        def swap() -> None:
            for i in range(_SWAPS):
                time.sleep(0.5)
                control.activate(pair[i % 2].id)

        swapper, times_ms, invalid = threading.Thread(target=swap), [], 0
        swapper.start()
        while swapper.is_alive():
            start = time.perf_counter()
            invalid += not subscriber.answer(publisher.counts(np.ones(_CHANNELS)), 10).valid
            times_ms.append(1000 * (time.perf_counter() - start))
            time.sleep(max(start + _BIN_S - time.perf_counter(), 0))
    spread = " | ".join(f"{ms:.1f} ms" for ms in np.percentile(times_ms, [50, 99, 100]))
    print(f"| {name} | {len(times_ms)} | {spread} | {invalid} |", flush=True)


if __name__ == "__main__":
    print("| Decoder | Bins | Median | p99 | Slowest | Not valid |")
    print("| --- | --- | --- | --- | --- | --- |")
    _row("Linear", random_decoder(_CHANNELS))
    _row(f"ONNX, {_HIDDEN:,} hidden units", _network())
