"""The chaos test, for a million bins of 1 ms: about 20 minutes. It fails on any broken promise.

python -m benchmarks.chaos [--bins N] [--seed N] [--bin-ms N]
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import typer

from tests.chaos.bad_day import BadDay


def main(bins: int = 1_000_000, seed: int = 0, bin_ms: float = 1.0) -> None:
    with TemporaryDirectory() as folder:
        tally = BadDay(Path(folder, "data"), seed, bin_ms / 1000).run(bins)
    counts = {"Sent": tally.bins, "Recorded": tally.recorded, "Counted missing": tally.missing}
    counts["Between two servers"] = tally.bins - tally.recorded - tally.missing
    counts |= {f"Outputs, {reason}": count for reason, count in tally.outputs.items()}
    for name, count in tally.forbidden.items():
        counts |= {f"Outputs {name}": count, f"Outputs {name} that moved": tally.moved[name]}
    print("| Bins | |\n| --- | --- |")
    for name, count in counts.items():
        print(f"| {name} | {count:,} |")
    print("\nMishaps:", ", ".join(f"{name} {count}" for name, count in tally.mishaps.items()))
    print(f"Engines replaced: {tally.engines_replaced}")
    raise typer.Exit(any(tally.moved.values()))


if __name__ == "__main__":
    typer.run(main)
