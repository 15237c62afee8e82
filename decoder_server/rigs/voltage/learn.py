"""Learn the thresholds and the reference from a stretch of voltage."""

from dataclasses import replace

import numpy as np
from scipy.signal import sosfilt

from decoder_server.blocks.block import Array
from decoder_server.rigs.voltage import faults
from decoder_server.rigs.voltage.noise import LOUD, PIECE_S, NoiseMeter
from decoder_server.rigs.voltage.options import Reference, Signal, VoltageOptions
from decoder_server.rigs.voltage.recipe import Recipe
from decoder_server.rigs.voltage.workspace import design

BRIDGE_PIECES = 2  # enough to see that two channels are one
RIDGE = 1e-6
CANCELLED = 1e-3  # a reference that leaves this share of a channel's RMS has left only rounding


def learn(raw: Array, signal: Signal, options: VoltageOptions) -> Recipe | None:
    """From T × N samples, int16 or float32. None if no channel carries a signal."""
    n, regression = signal.n_channels, options.reference == Reference.REGRESSION
    with np.errstate(all="ignore"):  # the samples may hold anything
        if not (pieces := _ordinary_pieces(raw, signal.rate_hz)):
            return None
        found = faults.dead_channels(pieces)
        live = ~np.any(list(found.values()), axis=0)
        found[faults.BRIDGED], found[faults.NOISY] = np.zeros((2, n), bool)
        weights, unreferenced_uv, optimism = [], np.zeros(n), np.ones(n)
        fitted = pieces if regression else pieces[:BRIDGE_PIECES]
        for span in options.spans(n):
            channels = span.start + np.flatnonzero(live[span])
            covariance = _covariance(fitted, channels, signal, options)
            labels = faults.bridges(covariance)
            found[faults.BRIDGED][channels] = np.bincount(labels)[labels] > 1
            unreferenced_uv[channels] = np.sqrt(np.diag(covariance))
            if options.reference == Reference.AVERAGE:
                found[faults.NOISY][channels] = faults.noisy(unreferenced_uv[channels])
            if regression:
                weights.append(np.eye(span.stop - span.start, dtype=np.float32))
                weights[-1][np.ix_(live[span], live[span])] = _regression(covariance, labels)
                optimism[span] = _optimism(len(channels), sum(map(len, pieces)), signal, options)

    draft = Recipe(options, signal.rate_hz, signal.names, live * 1.0, np.zeros(n), weights, {})
    meter = NoiseMeter(draft, signal, raw.dtype, len(raw))
    meter.push(raw)
    rms_uv = meter.rms_uv() * optimism
    found[faults.SATURATED] |= live & np.isnan(rms_uv)
    usable = live & (rms_uv > CANCELLED * unreferenced_uv)
    found[faults.FLAT] |= live & ~usable & ~found[faults.SATURATED]
    if not usable.any():
        return None
    rms_uv = np.where(usable, rms_uv, 0).astype(np.float32)
    threshold_uv = np.full(n, options.threshold_uv or options.threshold_rms * rms_uv, np.float32)
    named = {kind: np.flatnonzero(flags).tolist() for kind, flags in found.items() if flags.any()}
    return replace(draft, rms_uv=rms_uv, threshold_uv=threshold_uv, faults=named)


def _ordinary_pieces(raw: Array, rate_hz: float) -> list[Array]:
    """Those with neither a dropout nor an artifact on most channels."""
    pieces = np.array_split(raw, max(round(len(raw) / rate_hz / PIECE_S), 1))
    power = np.array([faults.step_energy(piece) for piece in pieces])
    varying = power[:, power.any(axis=0)]
    if not varying.size:
        return []
    loudness = np.median(varying, axis=1)
    if not loudness.any():
        return pieces
    kept = (loudness > 0) & (loudness <= LOUD * np.median(loudness[loudness > 0]))
    return [piece for piece, keep in zip(pieces, kept, strict=True) if keep]


def _covariance(
    pieces: list[Array], channels: Array, signal: Signal, options: VoltageOptions
) -> Array:
    """Of some channels in the band, in µV²."""
    sos = design(options, signal.rate_hz).astype(np.float32)
    total = np.zeros((len(channels), len(channels)))
    for piece in pieces if len(channels) else ():
        rows = piece.T[channels].astype(np.float32, order="C")
        rows = np.nan_to_num(rows - rows[:, :1], posinf=0, neginf=0)
        filtered = sosfilt(sos, rows)
        total += np.nan_to_num(filtered @ filtered.T, posinf=0, neginf=0)
    gain_uv = signal.gain_uv[channels]
    return np.asarray(total * np.outer(gain_uv, gain_uv) / sum(map(len, pieces)))


def _regression(covariance: Array, labels: Array) -> Array:
    """G × G weights that take off each channel its least-squares prediction from the others.

    A column of the inverse covariance, over its diagonal entry, gives that channel's residual.
    Of bridged channels only the first predicts, and never its fellows: it would cancel them.
    """
    leaders = np.unique(labels, return_index=True)[1]
    own = covariance[np.ix_(leaders, leaders)]
    precision = np.linalg.inv(own + np.diag(RIDGE * np.diag(own) + 1e-30))
    predictions = np.eye(len(leaders)) - precision / np.diag(precision)
    weights = np.eye(len(labels))
    weights[leaders] -= predictions[:, labels]
    return weights


def _optimism(predictors: int, samples: int, signal: Signal, options: VoltageOptions) -> float:
    """How much larger a residual's RMS is on new data: Akaike's final prediction error."""
    independent = 2 * (options.high_hz - options.low_hz) * samples / signal.rate_hz
    share = min(predictors / independent, 0.9)
    return float(np.sqrt((1 + share) / (1 - share)))
