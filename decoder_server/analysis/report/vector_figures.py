"""The population vector: its clusters and cones, its errors, and its course in time."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Wedge

from decoder_server.analysis.findings import Json
from decoder_server.analysis.report import canvas
from decoder_server.analysis.report.canvas import BLUE, GREY, INK, RED, column, panels, short

ESTIMATOR_NAMES = {
    "pv": "Population vector",
    "pv_centered": "Population vector, rates less their mean",
    "ole": "OLE",
    "ole_offset": "OLE plus the mean direction",
}
MAX_CLUSTERS, MAX_SERIES = 12, 4


def vector_clusters(result: Json) -> Figure:
    tuned = [unit for unit in result["units"] if unit["kind"] == "tuned"]
    weights = column(tuned, "mean_rates").T - column(tuned, "baseline")
    preferred = column(tuned, "preferred_direction")
    # Scaled to the longest vote, one deep unit would shrink all the others to dots.
    weights = np.clip(weights / max(np.percentile(np.abs(weights), 98), 1e-300), -1, 1)
    flat = preferred.shape[1] == 2
    targets = [
        t | {"weights": w} for t, w in zip(result["population"]["targets"], weights, strict=True)
    ]
    targets = canvas.evenly(targets, MAX_CLUSTERS)
    figure, axes = panels(len(targets), 4, 2.6 if flat else 2)
    for ax, target in zip(axes, targets, strict=True):
        direction, vector = np.array(target["direction"]), np.array(target["vector"])
        plane = np.eye(2) if flat else canvas.plane_along(direction, vector)
        tips = target["weights"][:, None] * preferred @ plane
        lines = list(np.stack([np.zeros(tips.shape), tips], axis=1))
        ax.add_collection(LineCollection(lines, color=BLUE, lw=0.7, alpha=0.6, label="Tuned units"))
        heading = np.arctan2(*(vector @ plane)[::-1])
        if cone := target["cone_deg"]:
            ends = np.degrees(heading) - cone, np.degrees(heading) + cone
            ax.add_patch(Wedge((0, 0), 1, *ends, color=RED, alpha=0.25, lw=0, label="95% cone"))
        x, y = direction @ plane
        ax.plot([0, x], [0, y], "--", color=INK, lw=1.3, label="Movement")
        tip = np.cos(heading), np.sin(heading)
        ax.plot([0, tip[0]], [0, tip[1]], color=RED, lw=1.6, label="Population vector")
        ax.plot(*tip, "o", color=RED, ms=4)
        ax.add_patch(Circle((0, 0), 1, fill=False, color=GREY, lw=0.5))
        ax.text(0, 1.12, short(target["name"]), ha="center", fontsize=10)
        low = -1.05 if flat else min(-0.35, np.sin(heading) - 0.05)
        ax.set(xlim=(-1.05, 1.05), ylim=(low, 1.3), aspect=1)
        ax.axis("off")
    canvas.legend_below(figure, *axes)
    return figure


def target_errors(result: Json) -> Figure:
    targets = result["population"]["targets"]
    names, x = [short(target["name"]) for target in targets], np.arange(len(targets))
    crowded = max(map(len, names)) * len(names) > 110
    figure, (ax,) = panels(1, 1, 3.7 if crowded else 3)
    ax.bar(x, column(targets, "cone_deg"), 0.6, color=RED, alpha=0.25, label="Within the 95% cone")
    for offset, key, marker, color, label in (
        (-0.15, "error_deg", "o", RED, "Fitted trials"),
        (0, "held_out_error_deg", "s", BLUE, "Held-out trials"),
        (0.15, "new_direction_error_deg", "^", INK, "Direction left out of the fit"),
    ):
        ax.plot(x + offset, column(targets, key), marker, color=color, label=label, clip_on=False)
    ax.set_xticks(x, names, rotation=35 * crowded, ha="right" if crowded else "center")
    ax.set(xlabel="Target", ylabel="Error (°)", ylim=(0, None))
    canvas.legend_below(figure, ax)
    return figure


def error_by_size(result: Json) -> Figure:
    *drawn, whole = result["population"]["by_size"]
    # Draws repeat units, so one of nearly the whole population's size would make a kink.
    rows = [*(row for row in drawn if row["units"] < whole["units"] / 1.5), whole]
    sizes = column(rows, "units")
    figure, axes = panels(2, 2, 3.4, sharey=True)
    titles = {"error_deg": "Fitted trials", "held_out_error_deg": "Held-out trials"}
    for ax, (key, title) in zip(axes, titles.items(), strict=True):
        for i, (name, label) in enumerate(ESTIMATOR_NAMES.items()):
            errors = column([row[name] for row in rows], key)
            style = "--" if i % 2 else "o-"
            ax.plot(sizes, errors, style, color=(RED, BLUE)[i // 2], ms=4, label=label)
        ax.set(
            xscale="log", xlabel="Tuned units", title=title, xlim=(sizes[0] / 1.2, sizes[-1] * 1.2)
        )
        ax.set_xticks(sizes, [f"{size:.0f}" for size in sizes])
        ax.minorticks_off()
    axes[0].set(ylabel="Mean error by target (°)", ylim=(0, None))
    canvas.legend_below(figure, axes[0])
    return figure


def time_course(result: Json, period: str) -> Figure:
    course = result["time_course"]
    bins = course[period]["bins"]
    times_ms, vectors = 1000 * column(bins, "time_s"), column(bins, "vectors")
    figure, (sticks, error, length) = panels(3, 3, 3.3, sharex=True)
    targets = [t | {"index": i} for i, t in enumerate(result["population"]["targets"])]
    targets = canvas.evenly(targets, MAX_SERIES)
    longest = max(np.linalg.norm(vectors, axis=2).max(), 1e-12)
    # Rows are about a quarter of the panel's width apart, so this keeps the angles near true.
    row_ms = max(np.ptp(times_ms), 20) / MAX_SERIES
    for row, target in enumerate(targets):
        plane = canvas.plane_along(np.array(target["direction"]), np.array(target["vector"]))
        tips = 0.9 * row_ms * vectors[:, target["index"]] @ plane / longest
        feet = np.column_stack([times_ms, np.full(len(tips), row * row_ms)])
        lines = list(np.stack([feet, feet + tips], axis=1))
        sticks.add_collection(LineCollection(lines, color=RED, lw=1))
        sticks.axhline(row * row_ms, color=GREY, lw=0.5)
    sticks.set_yticks(np.arange(len(targets)) * row_ms, [short(t["name"]) for t in targets])
    sticks.set(ylim=(-0.4 * row_ms, MAX_SERIES * row_ms), title="The vector; up is on target")

    error.plot(times_ms, column(bins, "error_deg"), color=RED, label="Fitted trials")
    error.plot(times_ms, column(bins, "held_out_error_deg"), color=BLUE, label="Held-out trials")
    error.axhline(90, color=GREY, ls=":", label="Chance")
    error.set(ylabel="Mean error by target (°)", ylim=(0, None))
    length.plot(times_ms, column(bins, "length"), color=RED)
    length.set(ylabel="Length, fitted trials (spikes/s)", ylim=(0, None))
    for ax in (sticks, error, length):
        ax.axvline(0, color=GREY, lw=0.8)
        ax.set_xlabel(f"Time from the start of the {period} (ms)")
        if period == "reach" and (reaction := course["reaction_time"]):
            ax.axvline(1000 * reaction["duration_s"], color=INK, ls="--", lw=1, label="Hand starts")
    canvas.legend_below(figure, error)
    return figure
