"""Put a live source's channels in the decoder's order, by their names."""

from typing import Any

import numpy as np

from decoder_client.wire import Bin, WireError
from decoder_server.blocks.channel_names import ChannelMatch, match_channels
from decoder_server.decoding.decoder import Decoder
from decoder_server.stream.offline import stand_in_counts


class Order:
    """For each of a decoder's channels, its column in the source. At -1 it is masked."""

    def __init__(self, columns: list[int], decoder: Decoder) -> None:
        self._columns = np.array(columns)
        self._missing, self._fill = self._columns < 0, stand_in_counts(decoder)

    def arrange(self, bin: Bin) -> Bin:
        return bin._replace(counts=np.where(self._missing, self._fill, bin.counts[self._columns]))


def match_names(names: list[str] | None, decoder: Decoder | None) -> ChannelMatch | None:
    """None if the channels go by position, as those of a source that gives no names do."""
    return match_channels(names, decoder.channels) if names and decoder else None


class Channels:
    """The names that the source last gave, and what they mean for the decoder.

    Every change of order goes into `records`, from which `verify` repeats it.
    """

    def __init__(self, records: list[Any]) -> None:
        self.names: list[str] | None = None
        self.match: ChannelMatch | None = None
        self._records = records
        self._decoder: Decoder | None = None
        self._order: Order | None = None
        self._told: list[str] | None = None  # the names last put in the records
        self._in_block: list[str] | None = None  # the names of the open block's bins
        self._fits_block = True

    def set_names(self, names: list[str] | None) -> None:
        if names != self.names:
            self.names = names
            as_before = names and self._in_block and match_channels(names, self._in_block)
            self._fits_block = not as_before or as_before.is_identity
            self.set_decoder(self._decoder)

    def set_decoder(self, decoder: Decoder | None) -> None:
        had_order = self._order is not None
        self._decoder, self.match, self._order = decoder, match_names(self.names, decoder), None
        if decoder and self.match and not self.match.is_identity:
            self._order = Order(self.match.order.tolist(), decoder)
        if had_order or self._order:
            self._record_order()

    def arrange(self, bin: Bin) -> Bin:
        """The bin as the decoder takes it."""
        if bin.channels or (self.names and len(self.names) != len(bin.counts)):
            self.set_names(bin.channels)
        if not self._fits_block:
            raise WireError("its channels are not the open block's, or are in another order")
        return self._order.arrange(bin) if self._order else bin

    def note_accepted(self, recording: bool) -> None:
        """Before a bin's record: a block keeps the source's own channels, with their names."""
        if self.names is not self._told and self.names:
            self._records.append(("channels", {"names": self.names}))
        self._told = self.names
        if recording and self.names:
            self._in_block = self.names

    def open_block(self) -> None:
        if self.names:
            self._records.append(("channels", {"names": self.names}))
        if self._order:
            self._record_order()

    def close_block(self) -> None:
        self._in_block, self._fits_block = None, True

    def _record_order(self) -> None:
        columns = self.match.order.tolist() if self.match and self._order else None
        self._records.append(("order", {"columns": columns}))
