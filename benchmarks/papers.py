"""Each paper's results beside ours: `python -m benchmarks.papers`.

The papers' data is not available, so ours come from simulated populations of the same size, with
a known lag and rotation, and from the `reach` recording and the continuous `day-30`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from benchmarks.accuracy import load
from benchmarks.days import load_day
from decoder_server.analysis.findings import Json
from decoder_server.analysis.options import AnalysisOptions
from decoder_server.analysis.run import analyze
from decoder_server.analysis.sphere import angle_deg
from decoder_server.analysis.summary import degrees, p_value
from tests.analysis.populations import (
    center_out,
    column,
    cone_coverage,
    finger_movements,
    make_units,
    three_regions,
)

RATES = {"baseline": (15, 30), "depth": (6, 15)}
LAGS_S = {"M1": 0.145, "PMd": 0.17, "EMG": 0.065}
GROUP_SIZES = (897, 142, 14)
Row = tuple[str, ...]


def _table(title: str, header: Row, rows: Sequence[Row]) -> None:
    print(f"## {title}\n")
    for row in (header, ("---",) * len(header), *rows):
        print(f"| {' | '.join(row)} |")
    print(flush=True)


def _beside(title: str, rows: list[tuple[str, str, Callable[[Json], str]]], *results: Json) -> None:
    """Each row is a name, the paper's figure, and how to get ours from a result."""
    cells = [(name, paper, *map(ours, results)) for name, paper, ours in rows]
    _table(title, ("Result", "Paper", "Simulated", "`reach`", "`day-30`"), cells)


def _error(result: Json, estimator: str) -> str:
    scores = result["population"][estimator]
    return f"{degrees(scores['fitted']['error_deg'])} ({degrees(scores['held_out']['error_deg'])})"


def _size_error(result: Json, size: int) -> str:
    row = next(row["pv"] for row in result["population"]["by_size"] if row["units"] == size)
    return f"{degrees(row['error_deg'])} ({degrees(row['held_out_error_deg'])})"


def _lag(part: Json, key: str = "lag") -> str:
    low, high = part[f"{key}_interval_s"]
    return f"{1000 * part[f'{key}_s']:z.0f} ms ({1000 * low:z.0f} to {1000 * high:z.0f})"


def population_vector(*real: Json) -> None:
    simulated = analyze([center_out(make_units(282, 3, **RATES), repeats=8)])

    def kinds(result: Json) -> str:
        return ", ".join(map(str, result["tuning"]["kinds"].values()))

    def within(result: Json) -> str:
        errors, cones = (
            column(result["population"]["targets"], k) for k in ("error_deg", "cone_deg")
        )
        return f"{(errors <= cones).sum()} of {len(errors)}"

    def bias(result: Json) -> str:
        return degrees(result["tuning"]["bias"]["worst_error_deg"])

    def reaction(result: Json) -> str:
        period = result["time_course"]["reaction_time"]
        return f"{degrees(period['error_deg'])} ({degrees(period['held_out_error_deg'])})"

    rows = [
        ("Tuned, directional, nondirectional units", "224, 17, 41", kinds),
        ("Error with all tuned units", "15.8°", lambda r: _error(r, "pv")),
        ("Error with 10 units", "30.4° with 12", lambda r: _size_error(r, 10)),
        ("Movements inside the 95% cone", "in general", within),
        ("Worst bias from uneven tuning", "no figure", bias),
        ("Error in the reaction time", "no figure", reaction),
    ]
    _beside("The population vector (1986)", rows, simulated, *real)


def fingers(*real: Json) -> None:
    block = finger_movements(make_units(176, 3, baseline=(20, 40), depth=(8, 25)), repeats=12)
    simulated = analyze([block], AnalysisOptions(space="hand", alpha=0.01))

    def tuned(result: Json) -> str:
        test = result["space_tests"]["random_spaces"]
        return f"{test['tuned']} of {len(result['units'])}, {p_value(test['p'])}"

    def snapped(result: Json) -> str:
        test = result["space_tests"]["preferred_directions"]
        held_out = degrees(test["snapped_held_out_error_deg"])
        return f"{degrees(test['snapped_error_deg'])} ({held_out})"

    def random(result: Json) -> str:
        return p_value(result["space_tests"]["preferred_directions"]["p"])

    rows = [
        ("Units that pass the F test, against random spaces", "132 of 176, p = 0.044", tuned),
        ("Error of the vector, rates less their mean", "30.6°", lambda r: _error(r, "pv_centered")),
        ("The same, snapped to the nearest movement", "27.1°", snapped),
        ("Against random preferred directions", "p < 0.00001", random),
        ("Error of the OLE", "16.6°", lambda r: _error(r, "ole")),
        ("The same, plus the mean direction", "not tried", lambda r: _error(r, "ole_offset")),
    ]
    _beside("The hand space and the OLE (1999)", rows, simulated, *real)


def speed(*real: Json) -> None:
    units = make_units(sum(GROUP_SIZES), speed_depth=6, **RATES)
    units = replace(units, lag_s=np.repeat(list(LAGS_S.values()), GROUP_SIZES))
    names = [f"{group}_{i}" for i, group in enumerate(np.repeat(list(LAGS_S), GROUP_SIZES))]
    block = replace(center_out(units, repeats=5, before_s=0.4), channels=np.array(names))
    simulated = analyze([block])
    m1, premotor, emg = simulated["speed"]["groups"]
    # The paper's test is of the cosine fits' preferred directions, not the velocity model's.
    m1["rayleigh"] = simulated["tuning"]["groups"][0]["rayleigh"]
    parts = [result["speed"] | {"rayleigh": result["tuning"]["rayleigh"]} for result in real]

    def score(key: str) -> Callable[[Json], str]:
        return lambda s: f"{s['vector']['fitted'][key]:.2f} ({s['vector']['held_out'][key]:.2f})"

    def profile(part: Json) -> str:
        return f"{_lag(part['profiles'])}, r² = {part['profiles']['r2']:.2f}"

    def rayleigh(part: Json) -> str:
        return f"z = {part['rayleigh']['z']:.2f}, {p_value(part['rayleigh']['p'])}"

    def only(text: str) -> Callable[[Json], str]:
        return lambda part: text if part is m1 else "no such channels"

    rows = [
        ("M1: lag of the velocity model", "145 ms", _lag),
        ("M1: lag of the vector", "145 ms", lambda s: _lag(s["vector"], "best_lag")),
        ("M1: vector field correlation", "0.97", score("correlation")),
        ("M1: length against speed, r", "0.94", score("speed_r")),
        ("M1: nondirectional profile", "145 ms, r² = 0.99", profile),
        ("Rayleigh's test", "z = 0.45, p = 0.64", rayleigh),
        ("Premotor: lag of the vector", "170 ms", only(_lag(premotor["vector"], "best_lag"))),
        ("EMG: nondirectional profile", "65 ms, r² = 0.96", only(profile(emg))),
    ]
    _beside("Speed and lag (Moran and Schwartz 1999)", rows, m1, *parts)


def workspace(reach: Json) -> None:
    block = three_regions(make_units(176, 3, **RATES), (-12.6, 0, 11.8), repeats=5, steady=True)
    result = analyze([block])
    papers = [
        "12.6° (8.9 to 16.2), 0.505",
        "37.1° (29.3 to 43.1), 0.312",
        "11.8° (7.0 to 16.4), 0.485",
    ]

    def turn(rotation: Json, key: str) -> str:
        low, high = rotation[f"{key}_interval_deg"]
        angle = degrees(rotation[f"{key}_deg"])
        return f"{angle} ({low:z.1f} to {high:z.1f}), {rotation['correlation']:.3f}"

    rows = [
        (f"Turn and ρ, {r['from']} to {r['to']}", paper, true, turn(r, "about_z"))
        for r, paper, true in zip(
            result["rotations"], papers, ("12.6°", "24.4°", "11.8°"), strict=True
        )
    ]
    errors = zip(result["workspace"]["regions"], ("26.9°", "25.1°", "12.0°"), strict=True)
    rows += [
        (f"Error of the vector, {side['name']}", paper, "", _error({"population": side}, "pv"))
        for side, paper in errors
    ]
    rows.append(("Turn and ρ, two blocks of `reach`", "", "", turn(reach["rotations"][0], "angle")))
    _table("Across the workspace (1990)", ("Result", "Paper", "Simulated truth", "Ours"), rows)


def calibration() -> None:
    rows = [
        (f"95% cone holds the true vector: {dims}-D, {n} trials", f"{share:.1%}")
        for dims, n in ((2, 5), (2, 40), (3, 8), (3, 40))
        for share in [cone_coverage(dims, n, 2000)]
    ]
    units = make_units(200, 3, **RATES)
    found = analyze([center_out(units, repeats=20, steady=True)])["units"]
    off = np.abs(column(found, "coefficients") - units.depth[:, None] * units.preferred)
    covered = np.mean(off < 2.776 * column(found, "coefficients_se"))  # t with 8 - 4 degrees
    error_deg = angle_deg(column(found, "preferred_direction"), units.preferred).mean()
    rows += [
        ("95% interval holds the true coefficient: 3-D, 20 trials", f"{covered:.1%}"),
        ("Mean error of those units' preferred directions", degrees(error_deg)),
    ]
    _table("Cones and standard errors", ("Check", "Simulated"), rows)


def main() -> None:
    reach = analyze(load("reach"))
    day = analyze([load_day("30")])
    for table in (population_vector, fingers, speed):
        table(reach, day)
    workspace(reach)
    calibration()


if __name__ == "__main__":
    main()
