"""The round trip of bins while ONNX decoders load, and a reader's way out of a long backlog.

python -m benchmarks.loading [--loads N] [--hidden N]
"""

import threading
import time
from dataclasses import replace
from itertools import pairwise

import numpy as np
import typer
from onnx import TensorProto, helper, numpy_helper

from decoder_client import Publisher, Subscriber
from decoder_server import adopt
from decoder_server.cli.timing.contenders import product, random_decoder
from decoder_server.cli.timing.turns import TURN_BINS, run_turn, stolen_note, stolen_share

CHANNELS = 256
BACKLOG = 30_000


def network(hidden: int) -> bytes:
    """An ONNX file with two hidden layers."""
    rng, sizes = np.random.default_rng(0), [CHANNELS, hidden, hidden, 2]
    nodes, weights, name = [], [], "counts"
    for layer, shape in enumerate(pairwise(sizes)):
        values = rng.normal(0, 0.05, shape).astype("f4")
        weights.append(numpy_helper.from_array(values, f"w{layer}"))
        nodes.append(helper.make_node("MatMul", [name, f"w{layer}"], [f"sum{layer}"]))
        nodes.append(helper.make_node("Tanh", [f"sum{layer}"], [name := f"out{layer}"]))
    ends = [("counts", [1, CHANNELS]), (name, [1, 2])]
    first, last = (helper.make_tensor_value_info(n, TensorProto.FLOAT, s) for n, s in ends)
    graph = helper.make_graph(nodes, "network", [first], [last], weights)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    return bytes(model.SerializeToString())


def time_latest(listen: str, publish: str) -> float:
    with Publisher(listen, lossless=True) as source, Subscriber(publish) as idle:
        with Subscriber(publish) as attentive:
            for _ in range(BACKLOG):
                seq = source.counts(np.zeros(CHANNELS, np.uint8))
            attentive.answer(seq, 60)
        start = time.perf_counter()
        idle.latest()
        return time.perf_counter() - start


def main(loads: int = 10, hidden: int = 512) -> None:
    linear, own = random_decoder(CHANNELS), adopt(graph := network(hidden), 0.02)
    with product("Linear decoder", linear) as (before, control):
        control.request("POST", "/v1/decoders/upload", files={"file": own.to_bytes()})
        during = replace(before, name="While the model loads", times_s=[])
        after = replace(before, name="ONNX model", times_s=[])
        for _ in range(loads):
            control.activate(linear.id)
            run_turn(before, TURN_BINS)
            during.seq = before.seq
            (loading := threading.Timer(0.1, control.activate, [own.id])).start()
            while loading.is_alive():
                run_turn(during, TURN_BINS)
            after.seq = during.seq
            run_turn(after, TURN_BINS)
            before.seq = after.seq
        status = control.status()
        assert status["decoder"] == own.id
        control.activate(linear.id)
        latest_s = time_latest(status["listen"], status["publish"])
    print("| | Bins | p50 | p99 | Slowest |\n| --- | --- | --- | --- | --- |")
    for contender in (before, during, after):
        times = [f"{s * 1e6:,.0f} µs" for s in np.percentile(contender.times_s, [50, 99, 100])]
        print(f"| {contender.name} | {len(contender.times_s):,} | {' | '.join(times)} |")
    print(f"\n{loads} loads of {len(graph) / 1e6:.1f} MB made {status['bins']['late']} bins late.")
    print(f"Subscriber.latest() took {latest_s:.2f} s over {BACKLOG:,} queued outputs.")
    print(stolen_note(stolen_share([before, during, after])))


if __name__ == "__main__":
    typer.run(main)
