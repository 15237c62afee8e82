"""How tuning differs between regions, or between blocks (Caminiti, Johnson and Urbano 1990)."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from decoder_server.analysis.anova import group_means, renumber, two_way_anova
from decoder_server.analysis.findings import Findings, Json, Unsupported
from decoder_server.analysis.grouping import group_directions
from decoder_server.analysis.options import AnalysisOptions
from decoder_server.analysis.rotation import describe_rotation
from decoder_server.analysis.sections import population
from decoder_server.analysis.sections.units import brief_tuning, by_unit, census
from decoder_server.analysis.sphere import (
    angle_deg,
    correlation_p,
    horizontal_angle_deg,
    ratio,
    spanned_axes,
    spherical_correlation,
)
from decoder_server.analysis.trials import Trials
from decoder_server.analysis.tuning import Tuning
from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting.scores import unit as normalize

MAX_REGIONS = 9


@dataclass(frozen=True, eq=False)
class Side:
    """One region or block, with its own tuning."""

    name: str
    trials: Trials
    tuning: Tuning

    def of_channels(self, channels: Array, alpha: float) -> "Side":
        rates, hold = self.trials.rates[:, channels], self.trials.hold_rates[:, channels]
        trials = replace(self.trials, rates=rates, hold_rates=hold)
        return Side(self.name, trials, trials.fit(alpha))


def split_regions(trials: Trials, alpha: float, findings: Findings) -> list[Side]:
    """The regions that can be fitted, in the order that they first appear."""
    names = [name for name in dict.fromkeys(trials.regions.tolist()) if name]
    if not 2 <= len(names) <= MAX_REGIONS:
        raise Unsupported(f"trials in 2 to {MAX_REGIONS} regions")
    sides = []
    for name in names:
        with findings.attempt(f"Region {name}"):
            own = trials.take(trials.regions == name)
            sides.append(Side(name, own, own.fit(alpha)))
    return sides


def describe_side(side: Side, alpha: float, rng: np.random.Generator) -> Json:
    trials, tuning = side.trials, side.tuning
    fits = population.held_out_fits(trials, trials.folds(population.FOLDS, rng), alpha)
    held_out = population.held_out_vectors(trials, fits)[0]
    fitted = population.tuned_vector(tuning, trials.rates)
    return {
        "name": side.name,
        "trials": len(trials),
        **census(tuning),
        "pv": population.errors(fitted, held_out, trials) if tuning.tuned.any() else None,
        "units": brief_tuning(tuning),
    }


def compare_rates(sides: list[Side], alpha: float) -> Json:
    """The two-way ANOVA of each unit: side × direction, on the change from the hold rate."""
    parts = [side.trials for side in sides]
    rates = np.concatenate([part.rates for part in parts])
    change = rates - np.concatenate([part.hold_rates for part in parts])
    where = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    if all(part.source == "labels" for part in parts):
        groups = renumber(np.concatenate([part.labels for part in parts]))
    else:
        directions = [
            part.directions if part.sectors else side.tuning.mean_directions[part.groups]
            for part, side in zip(parts, sides, strict=True)
        ]
        groups = group_directions(np.concatenate(directions))[0]
    held = np.isfinite(change).all(axis=1)
    from_hold = bool(group_means(held[:, None], where).min() >= 0.5)
    p = (
        two_way_anova(change[held], where[held], groups[held])
        if from_hold
        else two_way_anova(rates, where, groups)
    )
    return {
        "from_hold": from_hold,
        "significant": {effect: (values < alpha).sum() for effect, values in p.items()},
        "p": p,
    }


def compare_directions(
    a: Side, b: Side, channels: Array, options: AnalysisOptions, rng: np.random.Generator
) -> Json:
    """From a to b, over the units tuned in both. `channels` numbers the N units."""
    both = a.tuning.tuned & b.tuning.tuned
    first, second = a.tuning.preferred[both], b.tuning.preferred[both]
    dims = first.shape[1]
    if min(a.tuning.rank, b.tuning.rank) < max(dims - 1, 1) or dims < 2:
        raise Unsupported(f"directions that span {max(dims, 2)} dimensions")
    if both.sum() <= dims:
        raise Unsupported(f"{dims + 1} or more units that are tuned in both")
    # The determinants of ρ vanish if a 3-D task stays in a plane, so take it within the plane.
    within = [normalize(v @ spanned_axes(np.vstack([first, second]))) for v in (first, second)]
    shifts = angle_deg(first, second)
    carried = population.tuned_vector(a.tuning, b.trials.rates)
    return {
        "from": a.name,
        "to": b.name,
        "units": both.sum(),
        **describe_rotation(first, second, rng, options.resamples),
        "correlation": spherical_correlation(*within),
        "correlation_p": correlation_p(within[0], within[1], rng, options.resamples),
        "median_shift_deg": np.median(shifts),
        "median_depth_ratio": np.median(ratio(b.tuning.depth, a.tuning.depth)[both]),
        "median_baseline_change": np.median((b.tuning.baseline - a.tuning.baseline)[both]),
        "transfer_error_deg": population.target_errors_deg(carried, b.trials).mean(),
        "lost": channels[a.tuning.tuned & ~both],
        "gained": channels[b.tuning.tuned & ~both],
        "shifts": by_unit(
            channel=channels[both],
            before=first,
            after=second,
            angle_deg=shifts,
            horizontal_deg=horizontal_angle_deg(first, second),
        ),
    }


def compare_regions(
    trials: Trials, options: AnalysisOptions, rng: np.random.Generator, findings: Findings
) -> tuple[Json, list[Json]]:
    """The `workspace` of the result, and a rotation for each pair of regions."""
    sides = split_regions(trials, options.alpha, findings)
    if len(sides) < 2:
        raise Unsupported("two or more regions with several directions each")
    result: Json = {"regions": [describe_side(s, options.alpha, rng) for s in sides], "anova": None}
    with findings.attempt("ANOVA of region × direction"):
        result["anova"] = compare_rates(sides, options.alpha)
    rotations, channels = [], np.arange(trials.rates.shape[1])
    for a, b in combinations(sides, 2):
        with findings.attempt(f"Rotation from {a.name} to {b.name}"):
            found = compare_directions(a, b, channels, options, rng)
            rotations.append({"between": "regions", **found})
    return result, rotations


def shared_channels(first: list[str], second: list[str], named: bool) -> tuple[Array, Array]:
    """Where the same channels lie in two blocks: by name if both are `named`, else by place."""
    if named and len(set(first)) == len(first) and len(set(second)) == len(second):
        _, mine, theirs = np.intersect1d(first, second, return_indices=True)
        if len(mine):
            return np.sort(mine), theirs[np.argsort(mine)]
    if len(first) != len(second):
        raise Unsupported(
            f"the same channels in both blocks, or names in common; "
            f"they have {len(first)} and {len(second)}"
        )
    return np.arange(len(first)), np.arange(len(first))
