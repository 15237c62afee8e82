"""`decoder-server calibrate`, and the fit options and the report that other commands share."""

import inspect
from collections import defaultdict
from collections.abc import Callable
from dataclasses import fields, replace
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from decoder_server.blocks import ReadOptions
from decoder_server.cli.output import JsonFlag, note, print_json, progress
from decoder_server.cli.parts import part_lines
from decoder_server.cli.reading import load_blocks, reads_blocks
from decoder_server.decoding.decoder import Decoder, load_decoder, save_decoder
from decoder_server.decoding.options import DEFAULT_METHOD, FitOptions, Method, default_method
from decoder_server.decoding.summary import summary
from decoder_server.errors import UserError

Command = Callable[..., None]
BlockFiles = Annotated[list[Path], typer.Argument(metavar="BLOCK...", help="Recordings to fit on.")]
OutFile = Annotated[Path, typer.Option(metavar="FILE", help="Where to write the decoder.")]


def takes_fit_options(command: Command) -> Command:
    """Give a command an option for each field of FitOptions that it does not have itself.

    They reach it as its keyword `options`.
    """
    own = {n: p for n, p in inspect.signature(command).parameters.items() if n != "options"}
    added = []
    for option in (option for option in fields(FitOptions) if option.name not in own):
        only = option.metadata.get("only")
        text = option.metadata["help"] + (f" ({', '.join(only)})" if only else "")
        flag = typer.Option(f"--{option.name.replace('_', '-')}", help=text, rich_help_panel="Fit")
        kind, default = option.type, option.default
        if option.name == "exclude":
            kind, default, flag.metavar = list[str] | None, None, "3,17,..."
        annotation = Annotated[kind, flag]  # type: ignore[valid-type]
        keyword = inspect.Parameter.KEYWORD_ONLY
        added.append(
            inspect.Parameter(option.name, keyword, default=default, annotation=annotation)
        )

    @wraps(command)
    def wrapper(**arguments: Any) -> None:
        values = {p.name: arguments.pop(p.name) for p in added}
        values["exclude"] = _channels(values["exclude"])
        command(**arguments, options=FitOptions(**values))

    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own.values(), *added)]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return wrapper


def _channels(lists: list[str] | None) -> list[int]:
    try:
        return [int(number) for text in lists or [] for number in text.split(",")]
    except ValueError:
        raise UserError(f"--exclude takes channel numbers, such as 3,17; got {lists}.") from None


def check_writable(out: Path, inputs: list[Path]) -> None:
    """Fail before the fit, not after it."""
    if out.is_dir() or not out.parent.is_dir():
        raise UserError(f"Cannot write {out}: give the name of a file in a folder that exists.")
    if out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
        raise UserError(f"--out would overwrite the block {out}. Choose another name.")


def report(decoder: Decoder, out: Path, as_json: bool) -> None:
    """Say what was made, with warnings on standard error."""
    facts = summary(decoder)
    if as_json:
        print_json(facts)
        return
    print(
        f"Wrote {out}: {decoder.method} decoder {decoder.id}, {decoder.n_channels} channels, "
        f"{decoder.dims}-D, {decoder.bin_s * 1000:g} ms bins, intent {facts['intent']}."
    )
    if (scores := facts["scores"])["r2"] is not None:
        parts = [f"R² {scores['r2']:.3f}"]
        if scores["angle_error_deg"] is not None:
            parts.append(f"angle error {scores['angle_error_deg']:.1f}°")
        if "accuracy" in scores:
            parts.append(f"right movement in {scores['accuracy']:.0%} of bins")
        print(f"Held out: {', '.join(parts)}.")
    if response := facts.get("response"):
        print(
            f"Response to a gentle push: half-rise {response['half_rise_s'] * 1000:.0f} ms, "
            f"gain {response['gentle_gain']:.2f}."
        )
    if prior := facts.get("prior"):
        kept = f"; kept its {' and '.join(prior['kept'])}" if prior["kept"] else ""
        print(f"Prior: {prior['id']}, with a weight of {prior['weight']:.0%}{kept}.")
    for line in part_lines(decoder):
        print(line)
    chosen = (
        f"{name} {value:.3g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in facts["chosen"].items()
        if value is not None and value is not False and not isinstance(value, list)
    )
    print(f"Settings: {', '.join(chosen)}.")
    by_reason = defaultdict(list)
    for channel in facts["excluded"]:
        by_reason[channel["reason"].split(" (")[0]].append(channel["name"])
    for reason, names in by_reason.items():
        more = f" and {len(names) - 30} more" if len(names) > 30 else ""
        print(f"Left out, {reason}: {', '.join(names[:30])}{more}.")
    for warning in facts["warnings"]:
        note(f"Warning: {warning}")


@reads_blocks
@takes_fit_options
def command(
    blocks: BlockFiles,
    out: OutFile,
    options: FitOptions,
    read: ReadOptions,
    method: Annotated[
        Method | None,
        typer.Option(
            help=f"The decoding method; by default the prior's, or else {DEFAULT_METHOD}.",
            rich_help_panel="Fit",
        ),
    ] = None,
    prior: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Start from this earlier decoder, so that a short block is enough.",
            rich_help_panel="Fit",
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit a decoder. Settings that you leave out are chosen by cross-validation."""
    from decoder_server.decoding.calibration import calibrate  # SciPy is slow to load

    check_writable(out, blocks)
    earlier = load_decoder(prior) if prior else None
    options = replace(options, method=method or default_method(earlier))
    loaded = load_blocks(blocks, read, quiet=as_json, to_fit=True)
    with progress(quiet=as_json) as advance:
        decoder = calibrate(loaded, options, advance, earlier)
    save_decoder(decoder, out)
    report(decoder, out, as_json)
