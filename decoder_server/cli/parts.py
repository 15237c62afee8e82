"""What commands say of a decoder's gate and click."""

from decoder_server.decoding.decoder import Decoder


def part_lines(decoder: Decoder) -> list[str]:
    lines = []
    gate, click = decoder.info.get("gate"), decoder.info.get("click")
    if gate and None not in gate.values():
        lines.append(
            f"Gate, held out: R² {gate['r2']:.3f} against {gate['r2_ungated']:.3f} without it, "
            f"and {gate['rest_speed_ratio']:.2f} times the speed at rest."
        )
    if click:
        delay = "" if click["delay_s"] is None else f", {click['delay_s']:.2f} s after the cue"
        lines.append(
            f"Click, held out: hit rate {click['hit_rate']:.0%} of {click['clicks']}{delay}, with "
            f"{click['false_per_min']:.1f} false clicks a minute at threshold {click['threshold']}."
        )
    return lines
