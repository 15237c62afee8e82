"""Lags, speed profiles and neural trajectories."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from decoder_server.analysis.findings import Json
from decoder_server.analysis.lags import MAX_LAG_S, MIN_LAG_S
from decoder_server.analysis.report import canvas
from decoder_server.analysis.report.canvas import BLUE, GREY, INK, RED, column, panels, short
from decoder_server.analysis.report.html import number
from decoder_server.blocks.block import Array

LAG_LABEL = "Lag (ms); positive leads the hand"
LAG_EDGES_MS = np.linspace(1000 * MIN_LAG_S, 1000 * MAX_LAG_S, 16)
LAG_RANGE_MS = (-140, 265)
SPEED_LABEL = "Speed (task units/s)"


def populations(speed: Json) -> list[tuple[str, str, Json]]:
    """The name, colour and results of all the channels together, and of each group."""
    groups = zip(speed["groups"], canvas.COLORS, strict=False)
    named = [(short(group["name"]), color, group) for group, color in groups]
    return [("All channels", INK if named else BLUE, speed), *named]


def _apart(speed: Json) -> list[tuple[str, str, Json]]:
    """The groups, or else all the channels: a histogram counts no unit twice."""
    every = populations(speed)
    return every[1:] or every


def _lag_histogram(ax: Any, lags_s: Array, color: str) -> None:
    lags_ms = 1000 * lags_s[np.isfinite(lags_s)]
    at_limit = (lags_ms <= LAG_EDGES_MS[0]) | (lags_ms >= LAG_EDGES_MS[-1])
    inside = ax.hist(lags_ms[~at_limit], LAG_EDGES_MS, color=color, alpha=0.65)[0]
    beyond = np.histogram(lags_ms[at_limit], LAG_EDGES_MS)[0]
    some, style = beyond > 0, {"fill": False, "hatch": "////", "edgecolor": color}
    starts, widths = LAG_EDGES_MS[:-1][some], np.diff(LAG_EDGES_MS)[some]
    ax.bar(starts, beyond[some], widths, inside[some], align="edge", **style)
    ax.set(xlabel=LAG_LABEL, ylabel="Units", xlim=LAG_RANGE_MS)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))


def lag_histograms(result: Json) -> Figure:
    speed = result["speed"]
    checked = speed["vector"] and speed["vector"]["best_lag_s"] is not None
    figure, (units, fit, *vector) = panels(2 + bool(checked), 2 + bool(checked), 3.2)
    tried_ms = 1000 * np.array(speed["lags_tried_s"])
    for _, color, part in _apart(speed):
        _lag_histogram(units, column(result["units"], "lag_s")[part["channels"]], color)
    for name, color, part in populations(speed):
        if part["lag_s"] is not None:
            fit.plot(tried_ms, part["fit_by_lag"], color=color, label=name)
            _mark_lag(fit, part["lag_s"], part["lag_interval_s"], color)
        if vector and (own := part["vector"]):
            vector[0].plot(tried_ms, np.array(own["correlation_by_lag"], float), color=color)
            _mark_lag(vector[0], own["best_lag_s"], own["best_lag_interval_s"], color)
    fit.set(xlabel=LAG_LABEL, ylabel="Mean r², less its peak", xlim=LAG_RANGE_MS)
    for ax in vector:
        ax.set(xlabel=LAG_LABEL, ylabel="Field correlation (fitted trials)", xlim=LAG_RANGE_MS)
    if speed["groups"]:
        canvas.legend_below(figure, fit)
    return figure


def _mark_lag(ax: Any, lag_s: float | None, interval_s: list[float] | None, color: str) -> None:
    if lag_s is not None:
        ax.axvline(1000 * lag_s, color=color, ls=":", lw=1)
    if interval_s:
        ax.axvspan(1000 * interval_s[0], 1000 * interval_s[1], color=color, alpha=0.12, lw=0)


def nondirectional_histograms(result: Json) -> Figure:
    parts = _apart(result["speed"])
    figure, axes = panels(2 * len(parts), 2, 2.6)
    r2, lags_s = (column(result["units"], f"nondirectional_{key}") for key in ("r2", "lag_s"))
    for (name, color, part), fits, lags in zip(parts, axes[::2], axes[1::2], strict=True):
        fits.hist(r2[part["channels"]], np.linspace(0, 1, 21), color=color, alpha=0.65)
        fits.set(title=name, xlabel="Best r² with speed", ylabel="Units")
        fits.yaxis.set_major_locator(MaxNLocator(integer=True))
        _lag_histogram(lags, lags_s[part["channels"]], color)
        lags.set_title(name)
    return figure


def speed_profiles(result: Json) -> Figure:
    speed = result["speed"]
    profiles = speed["profiles"]
    times_ms = 1000 * np.array(profiles["time_s"])
    figure, (common, directional) = panels(2, 2, 3.4)
    for name, color, part in populations(speed):
        if part["profiles"]:
            rates = np.array(part["profiles"]["nondirectional"], float)
            common.plot(times_ms, rates, color=color, label=name)
    hand = common.twinx()
    hand.fill_between(
        times_ms, np.array(profiles["speed"], float), color=GREY, alpha=0.2, lw=0, label="Speed"
    )
    hand.set(ylabel=SPEED_LABEL, ylim=(0, None))
    hand.spines.right.set_visible(True)
    common.set(title="Nondirectional", ylabel="Change from the hold (√(spikes/s))")
    for entry in profiles["directional"]:
        color = colormaps["plasma"](0.85 * (1 - entry["angle_deg"] / 180))
        rates = np.array(entry["profile"], float)
        directional.plot(times_ms, rates, color=color, label=f"{entry['angle_deg']}°")
    directional.set(title="Directional", ylabel="Less the nondirectional part (√(spikes/s))")
    if profiles["directional"]:
        directional.legend(title="From the\npreferred", loc="center left", bbox_to_anchor=(1, 0.5))
    for ax in (common, directional):
        ax.axvline(0, color=GREY, lw=0.8)
        ax.set_xlabel("Time from the start of movement (ms)")
    canvas.legend_below(figure, common, hand)
    return figure


def speed_gain(result: Json) -> Figure:
    parts = [(name, part["gain"]) for name, _, part in populations(result["speed"]) if part["gain"]]
    figure, axes = panels(len(parts), min(len(parts), 4), 2.9, sharey=True)
    figure.set_figwidth(min(canvas.WIDTH_IN, 2.4 + 3 * len(parts)))
    for ax, (name, gain) in zip(axes, parts, strict=True):
        angles = column(gain, "angle_deg")
        ax.plot(angles, column(gain, "fast_rate"), "o-", color=RED, label="Fast (90th percentile)")
        ax.plot(angles, column(gain, "slow_rate"), "o-", color=BLUE, label="Slow (10th percentile)")
        ax.set(title=name, xlabel="From the preferred direction (°)", xticks=range(0, 181, 45))
    for ax in axes[::4]:
        ax.set_ylabel("√rate over the unit's mean")
    canvas.legend_below(figure, axes[0])
    return figure


def trajectories(vector: Json, with_speed: bool) -> Figure:
    """`with_speed` adds the vector's length against speed, which needs speeds that differ."""
    hand = np.array(vector["hand_trajectories"])
    views = [(0, 1), (0, 2)] if hand.shape[2] > 2 else [(0, 1)]
    centers = {"baseline": vector, "geometric mean": vector["geometric_mean"]}
    drawn = [(center, view) for view in views for center in centers]
    figure, axes = panels(len(drawn) + with_speed, 2 + with_speed, 3.6)
    for ax, (center, view) in zip(axes, drawn, strict=False):
        _paths(ax, hand, np.array(centers[center]["neural_trajectories"]), view)
        ax.set_title(f"Rates less their {center}")
    axes[0].plot([], [], "--", color=INK, lw=1, label="Hand")
    axes[0].plot([], [], ".-", color=INK, label="Neural trajectory (fitted trials)")
    if with_speed:
        _length_on_speed(axes[-1], vector)
    canvas.legend_below(figure, axes[0])
    return figure


def _paths(ax: Any, hand: Array, neural: Array, view: tuple[int, int]) -> None:
    labels = [f"{axis} (task units)" for axis in "xyz"]
    if hand.shape[2] == 1:  # a line has no shape, so draw it against time
        steps = np.broadcast_to(np.linspace(0, 100, hand.shape[1])[:, None], hand.shape)
        hand, neural = (np.concatenate([steps, paths], axis=2) for paths in (hand, neural))
        labels = ["Time (% of the movement)", labels[0]]
    else:
        ax.set_aspect(1, "datalim")
    for target, (real, decoded) in enumerate(zip(hand, neural, strict=True)):
        color = canvas.COLORS[target % len(canvas.COLORS)]
        ax.plot(*real[:, view].T, "--", color=color, lw=1)
        ax.plot(*decoded[:, view].T, ".-", color=color, lw=1.8)
    ax.set(xlabel=labels[view[0]], ylabel=labels[view[1]])


def _length_on_speed(ax: Any, vector: Json) -> None:
    line = vector["length_on_speed"]
    ends = np.array([0, max(vector["speeds"])])
    ax.scatter(vector["speeds"], vector["lengths"], 12, BLUE)
    ax.plot(ends, line["intercept"] + line["slope"] * ends, color=RED)
    ax.set(xlabel=SPEED_LABEL, ylabel="Length of the vector (depths)", ylim=(0, None))
    fitted, held_out = (number(vector[on]["speed_r"], 2) for on in ("fitted", "held_out"))
    ax.set_title(f"r = {fitted} fitted, {held_out} held out")
