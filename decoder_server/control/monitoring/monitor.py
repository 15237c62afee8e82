"""What the control process knows of the live stream, from its copy of every bin."""

from itertools import groupby

import numpy as np

from decoder_client import wire
from decoder_server.blocks.journal import Record
from decoder_server.control.monitoring.health import ChannelHealth
from decoder_server.control.monitoring.trajectory import Trajectory
from decoder_server.control.storage.folder import Json


class Monitor:
    def __init__(self) -> None:
        self.trajectory = Trajectory()
        self.health: ChannelHealth | None = None
        self.names: list[str] | None = None
        self.task: Json = {}
        self.movement: str | None = None

    def hear(self, records: list[Record]) -> None:
        bins = []
        for record in records:
            if record[0] == "bin":
                bins.append(record)
                self.trajectory.add(record)
            elif record[0] == "channels":
                self.names = record[1]["names"]
        for (bin_s, code, _), run in groupby(bins, lambda bin: (bin[2], bin[3], len(bin[4]))):
            rows = np.array([np.frombuffer(bin[4], wire.DTYPES[code]) for bin in run])
            channels = rows.shape[1]
            health = self.health
            if (
                not health
                or health.layout[0] != channels
                or abs(health.layout[1] / bin_s - 1) > 0.01
            ):
                health = ChannelHealth(channels, bin_s)
            health.add(rows)
            self.health = health
        if bins:
            self.task, output = bins[-1][5:7]
            self.movement = wire.unpack(output).get("movement") if output else None
