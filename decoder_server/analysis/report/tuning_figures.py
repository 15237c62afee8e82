"""Tuning curves, preferred directions, and how they move."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from decoder_server.analysis.findings import Json
from decoder_server.analysis.report import canvas
from decoder_server.analysis.report.canvas import BLUE, GREY, INK, RED, column, panels, short
from decoder_server.analysis.sphere import angle_deg, equal_area
from decoder_server.blocks.block import Array

KIND_COLORS = {"tuned": BLUE, "directional": RED, "nondirectional": GREY}
CURVES = 8


def tuning_curves(result: Json) -> Figure:
    directions = column(result["tuning"]["directions"], "direction")
    flat = directions.shape[1] == 2
    ranked = sorted(result["units"], key=lambda unit: -unit["depth"])
    kinds = [[unit for unit in ranked if unit["kind"] == kind] for kind in KIND_COLORS]
    others = [of_kind[0] for of_kind in kinds[1:] if of_kind]
    shown = canvas.evenly(kinds[0], CURVES - len(others)) + others
    figure, axes = panels(len(shown), 4, 2.3)
    sweep = np.linspace(0, 360 if flat else 180, 91)
    for ax, unit in zip(axes, shown, strict=True):
        preferred = np.array(unit["preferred_direction"])
        x, peak = angle_deg(directions, preferred), 0.0
        if flat:
            x, peak = _azimuth_deg(directions), float(_azimuth_deg(preferred))
        curve = unit["baseline"] + unit["depth"] * np.cos(np.radians(sweep - peak))
        floor = 0 if min(unit["mean_rates"]) >= 0 else -np.inf
        ax.plot(sweep, np.maximum(curve, floor), color=KIND_COLORS[unit["kind"]])
        errors = np.nan_to_num(np.array(unit["mean_rates_se"], float))
        ax.errorbar(x, unit["mean_rates"], errors, fmt="o", color=INK, ms=3.5, lw=1)
        ax.set_title(f"{short(unit['name'])}\n{unit['kind']}, r² = {unit['means_r2']:.2f}")
        ax.set_xticks(np.linspace(0, sweep[-1], 5))
    label = "Direction of movement (°)" if flat else "Angle from the preferred direction (°)"
    figure.supxlabel(label, fontsize=10)
    figure.supylabel("Rate (spikes/s)", fontsize=10)
    return figure


def population_tuning(result: Json) -> Figure:
    units, dims = result["units"], result["tuning"]["dims"]
    extra = {2: 1, 3: 2}.get(dims, 0)
    figure, axes = panels(2 + extra, 2 + extra, 3.1)
    r2 = []
    for kind, color in KIND_COLORS.items():
        own = [unit for unit in units if unit["kind"] == kind]
        r2.append(column(own, "means_r2"))
        label = f"{kind} ({len(own)})"
        axes[1].scatter(column(own, "baseline"), column(own, "depth"), 12, color, label=label)
    axes[0].hist(r2, np.linspace(0, 1, 21), stacked=True, color=list(KIND_COLORS.values()))
    axes[0].set(xlabel="r² of the cosine fit", ylabel="Units")
    axes[0].yaxis.set_major_locator(MaxNLocator(integer=True))
    axes[1].set(xlabel="Baseline (spikes/s)", ylabel="Depth (spikes/s)")
    preferred = _tuned_directions(units)
    if dims == 2:
        place = axes[2].get_subplotspec()
        axes[2].remove()
        rose: Any = figure.add_subplot(place, projection="polar")
        edges = np.linspace(0, 2 * np.pi, 13)
        rose.hist(np.radians(_azimuth_deg(preferred)), edges, color=BLUE, edgecolor="white")
        rose.yaxis.set_major_locator(MaxNLocator(3, integer=True))
        rose.set_axisbelow(True)
        emptiest = np.histogram(np.radians(_azimuth_deg(preferred)), edges)[0].argmin()
        rose.set_rlabel_position(30 * emptiest + 15)
        rose.set_xlabel("Tuned units by preferred direction")
    elif dims == 3:
        _hemispheres(axes[2:], preferred, BLUE, "")
    canvas.legend_below(figure, axes[1])
    return figure


def equal_area_plots(sides: list[Json]) -> Figure:
    count = len(sides)
    figure, axes = panels(2 * count, count, min(3.0, canvas.WIDTH_IN / count + 0.3))
    # A unit keeps its colour from panel to panel, so the eye can follow the turn.
    hues: dict[str | int, float] = {}
    for i, side in enumerate(sides):
        own = []
        for place, unit in enumerate(side["units"]):
            if unit["kind"] == "tuned":
                hue = float(_azimuth_deg(np.array(unit["preferred_direction"]))) / 360
                own.append(hues.setdefault(unit.get("name", place), hue))
        colors = colormaps["hsv"](np.array(own)) * [0.85, 0.85, 0.85, 1]
        name = f"{short(side['name'])}: "
        _hemispheres(axes[i::count], _tuned_directions(side["units"]), colors, name)
    return figure


def shifts(rotations: list[Json]) -> Figure:
    """A row for each rotation, all on one scale."""
    figure, axes = panels(3 * len(rotations), 3, 2.7)
    every = [shift for rotation in rotations for shift in rotation["shifts"]]
    widest = max(np.abs(column(every, key)).max() for key in ("horizontal_deg", "angle_deg"))
    limit = next((limit for limit in (30, 60, 90) if widest < limit), 180)
    for row, rotation in enumerate(rotations):
        pairs, signed, whole = axes[3 * row : 3 * row + 3]
        before, after = (_azimuth_deg(column(rotation["shifts"], k)) for k in ("before", "after"))
        pairs.plot([0, 360], [0, 360], color=GREY, lw=0.8)
        pairs.scatter(before, after, 12, BLUE, clip_on=False, zorder=3)
        pairs.set(xticks=range(0, 361, 90), yticks=range(0, 361, 90), xlim=(0, 360), ylim=(0, 360))
        pairs.set_xlabel(f"Azimuth in {short(rotation['from'])} (°)")
        pairs.set_ylabel(f"Azimuth in {short(rotation['to'])} (°)")
        signed.set_title(f"From {short(rotation['from'])} to {short(rotation['to'])}")
        for ax, key, low, label in (
            (signed, "horizontal_deg", -limit, "Turn in the x-y plane (°)"),
            (whole, "angle_deg", 0, "Whole angle (°)"),
        ):
            angles = column(rotation["shifts"], key)
            ax.hist(angles, np.linspace(low, limit, 25), color=BLUE)
            ax.axvline(np.median(angles), color=RED)
            ax.set(xlabel=label, ylabel="Units", xticks=np.linspace(low, limit, 7))
            ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        signed.axvline(0, color=GREY, lw=1)
    return figure


def _azimuth_deg(vectors: Array) -> Array:
    # A target a hair below 0° belongs at the left edge, not at the right.
    return np.asarray((np.degrees(np.arctan2(vectors[..., 1], vectors[..., 0])) + 1e-6) % 360)


def _tuned_directions(units: list[Json]) -> Array:
    return np.asarray(column(units, "preferred_direction")[[u["kind"] == "tuned" for u in units]])


def _hemispheres(axes: list[Any], preferred: Array, colors: Array | str, name: str) -> None:
    points, upper = equal_area(preferred), preferred[:, 2] >= 0
    for ax, side, title in zip(axes, (upper, ~upper), ("z ≥ 0", "z < 0"), strict=True):
        for elevation in np.radians([0, 30, 60]):
            ring = Circle((0, 0), np.sqrt(1 - np.sin(elevation)), fill=False, color=GREY, lw=0.6)
            ax.add_patch(ring)
        ax.plot([-1, 1, np.nan, 0, 0], [0, 0, np.nan, -1, 1], color=GREY, lw=0.5)
        ax.scatter(
            *points[side].T, 16, colors if isinstance(colors, str) else colors[side], zorder=3
        )
        ax.text(1.04, 0, "+x", va="center")
        ax.text(0, 1.04, "+y", ha="center")
        # Not a title, which the layout clips on axes of a fixed aspect.
        ax.text(0, 1.26, name + title, ha="center", fontsize=10)
        ax.set(xlim=(-1.1, 1.25), ylim=(-1.1, 1.45), aspect=1)
        ax.axis("off")
