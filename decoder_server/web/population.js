// The population vector of Georgopoulos, Schwartz and Kettner (1986).

import { dot, mean, minus, norm, times } from "./vectors.js";

const SIGNIFICANCE = 0.05;
const INTEGRATION_STEPS = 1000;
const MOVING_SHARE = 0.15; // of the recent peak speed

function centered(values) {
  const middle = mean(values);
  return values.map((value) => value - middle);
}

/** How much of a unit's tuning curve a cosine about its preferred direction explains. */
function cosineR2(unit, directions) {
  const x = centered(directions.map((direction) => dot(direction, unit.preferred_direction)));
  const y = centered(unit.curve_hz);
  return Math.max(dot(x, y), 0) ** 2 / (dot(x, x) * dot(y, y)) || 0;
}

/**
 * The r² over direction means at which the regression's F test is significant. By chance, r² is
 * sin²θ, where θ has a density in proportion to sin^(dims − 1) θ cos^(means − dims − 2) θ.
 */
export function significantR2(means, dims) {
  if (means < dims + 2) return 0; // too few to test, so every unit votes
  const angle = (step) => ((step + 0.5) * Math.PI) / 2 / INTEGRATION_STEPS;
  let total = 0;
  const below = Array.from({ length: INTEGRATION_STEPS }, (_, step) => {
    total += Math.sin(angle(step)) ** (dims - 1) * Math.cos(angle(step)) ** (means - dims - 2);
    return total;
  });
  return Math.sin(angle(below.findIndex((sum) => sum >= (1 - SIGNIFICANCE) * total))) ** 2;
}

/** A decoder's tuning, with each unit's `r2` and the `voters`: those that are used and tuned. */
export function withVoters({ directions, units }) {
  const scored = units.map((unit) => ({ ...unit, r2: cosineR2(unit, directions) }));
  const leastR2 = significantR2(directions.length, units[0].preferred_direction.length);
  const voters = scored.filter((unit) => !unit.excluded && unit.r2 > leastR2);
  return { directions, units: scored, voters };
}

/** Each voter's (rate − baseline) × preferred direction, and their sum. */
export function populationVector(voters, ratesHz) {
  const votes = voters.map((unit) =>
    times(unit.preferred_direction, ratesHz[unit.channel] - unit.baseline_hz),
  );
  const sum = votes[0].map((_, axis) => votes.reduce((total, vote) => total + vote[axis], 0));
  return { votes, sum };
}

/** The measured movement where there is one, or else the way to the target; null at rest. */
export function trueDirection(row, peakSpeed) {
  if (row?.measured_velocity) {
    return norm(row.measured_velocity) > MOVING_SHARE * peakSpeed ? row.measured_velocity : null;
  }
  const cursor = row?.measured_position ?? row?.position;
  if (!cursor || !row.target || (row.phase ?? "reach") !== "reach") return null;
  const offset = minus(row.target, cursor);
  return norm(offset) > (row.radius ?? 0) ? offset : null;
}
