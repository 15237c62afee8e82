"""The status as Prometheus metrics."""

import math
from collections.abc import Iterator
from itertools import accumulate
from typing import get_args

from prometheus_client import Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily

from decoder_server.control.models.stream import Status

_PREFIX = "decoder_server_"


def render_metrics(status: Status) -> bytes:
    return generate_latest(_Collector(status))


class _Collector:
    def __init__(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status, drift = self._status, self._status.drift
        for name, count in status.bins:
            yield CounterMetricFamily(f"{_PREFIX}bins_{name}", f"Bins {name}.", count)
        yield CounterMetricFamily(f"{_PREFIX}restarts", "Engine restarts.", status.restarts)
        state = GaugeMetricFamily(f"{_PREFIX}state", "1 for the present state.", labels=["state"])
        for name in get_args(Status.model_fields["state"].annotation):
            state.add_metric([name], name == status.state)
        yield state
        for name, text, value in (
            ("bin_rate_hertz", "Bins a second.", status.rate_hz or 0),
            ("assist", "The level of assist.", status.assist),
            ("flagged_channels", "Silent or wild channels.", len(status.flagged)),
            ("warnings", "Warnings in the status.", len(status.warnings)),
            ("collecting", "Open blocks.", bool(status.collecting) + bool(status.recording)),
            ("crashed", "1 if the run before this one ended uncleanly.", bool(status.crash)),
            ("drift", "How far the decoder's input has moved.", drift.level if drift else math.nan),
            ("drift_alarm", "The drift that warns.", drift.alarm if drift else math.nan),
        ):
            yield GaugeMetricFamily(_PREFIX + name, text, value)
        latency = status.latency
        edges = [*map(str, latency.buckets_s), "+Inf"]
        yield HistogramMetricFamily(
            f"{_PREFIX}latency_seconds",
            "From taking a bin off the socket to publishing its output.",
            buckets=list(zip(edges, accumulate(latency.counts), strict=True)),
            sum_value=latency.sum_s,
        )
