"""Mending a decoder from counts with no labels (Degenhart et al. 2020)."""

import numpy as np

from decoder_server.blocks.block import Array, Block
from decoder_server.decoding.adapting import lineage
from decoder_server.decoding.adapting.substitution import Substitution, substitute
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting import knowledge
from decoder_server.decoding.fitting.channels import mean_and_std, pooled
from decoder_server.decoding.fitting.dataset import checked
from decoder_server.decoding.fitting.factors import Factors, fit_factors
from decoder_server.decoding.fitting.search import Progress
from decoder_server.decoding.fitting.threads import one_thread
from decoder_server.decoding.runtime.linear import LinearModel
from decoder_server.errors import UserError

_SHORTEST_S, _ADVISED_S, _FEWEST_BINS = 20.0, 60.0, 100
_STABLE_SHARE = 0.5  # with fewer, the changed channels could pass for the stable ones
_MISMATCH = 0.2  # squared distance between two rows of loadings, over their squared lengths
_SIGNIFICANT = 3.0  # times what sampling alone would give
_BATCHES = 10
_QUIET, _WILD = 0.05, 10.0  # a channel's own variance, as a multiple of what it was


@one_thread()
def realign(decoder: Decoder, block: Block, progress: Progress | None = None) -> Decoder:
    """The block should hold the same kind of behaviour as the calibration did.

    A stable channel keeps its weights about its new baseline. A distrusted one is replaced by
    what the aligned factors expect of it, to which its own new activity contributes.
    """
    report = progress or (lambda fraction, step: None)
    old = knowledge.stored_factors(decoder)
    if not isinstance(decoder.model, LinearModel):
        raise UserError(f"realign mends linear decoders, not {decoder.method}. Calibrate again.")
    if old is None:
        raise UserError("This decoder has no factor model to align to. Calibrate again.")
    lineage.check_match(decoder, [block], dims=False)
    (block,), _, warnings = checked([block])
    if (duration_s := len(block) * block.bin_s) < _SHORTEST_S or len(block) < _FEWEST_BINS:
        raise UserError(
            f"The block is too short to realign on: {len(block)} bins, {duration_s:.0f} s. "
            f"Record a few minutes of the usual task."
        )
    if duration_s < _ADVISED_S:
        warnings.append(f"{duration_s:.0f} s is little to realign on; a few minutes is better.")

    report(0.1, "Fitting a factor model")
    used = old.noise > 0
    mean, std = mean_and_std(block.counts, decoder.sqrt)
    rows = pooled(block.counts, decoder.sqrt, block.bin_s, 1.0 * (used & (std > 0)))
    new = fit_factors(rows, decoder.dims, count=old.loadings.shape[1])
    alive = used & (new.noise > _QUIET * old.noise)
    report(0.8, "Aligning")
    mapping, stable = _align(old, new, alive & (new.noise < _WILD * old.noise))

    readout = new.readout(alive)
    mean -= new.loadings @ _behaviour(mean - decoder.mean, rows @ readout.T, old, new, stable)
    change = Substitution(stable | ~used, old.loadings @ mapping, readout, mean)
    changes = substitute(decoder, change)
    today = Factors(new.loadings * alive[:, None], new.noise * alive, new.rows)
    changes["extras"] |= knowledge.pack(factors=today) | _tuning(decoder, block, change, today, old)
    distrusted = np.flatnonzero(used & ~stable).tolist()
    if len(distrusted) > 0.3 * used.sum():
        warnings.append(f"{len(distrusted)} channels have changed. Calibrate again when you can.")
    dead = dict.fromkeys(np.flatnonzero(used & ~alive).tolist(), "silent when realigned")
    info = lineage.inherited_info(decoder, "realign", dead)
    info |= {"adapted": True, "distrusted": distrusted, "warnings": warnings}
    report(1.0, "Done")
    return decoder.child(**changes, info=info)


def _align(old: Factors, new: Factors, candidates: Array) -> tuple[Array, Array]:
    """The K × K map for which old.loadings @ map ≈ new.loadings, and the N stable flags.

    A rotation finds the stable channels, as in the paper. The map over those is then any
    linear one, which allows for a subject who moves more, or less, than during calibration.
    """
    used, count = old.noise > 0, old.loadings.shape[1]
    error = np.where(used, old.noise / old.rows + new.noise / new.rows, 1)  # of one loading
    before, now = (f.loadings / np.sqrt(error)[:, None] for f in (old, new))
    # A channel that shares nothing with the others can neither prove nor disprove stability.
    telling = used & ((before**2).sum(axis=1) > 2 * _SIGNIFICANT * count)

    # Drop the worst a few at a time, so that they cannot pull the rotation toward themselves.
    stable = witnesses = candidates & telling
    for share in np.linspace(0.95, _STABLE_SHARE, 10) if witnesses.any() else ():
        mismatch = _mismatch(before, now, stable)
        stable = witnesses & (mismatch <= np.quantile(mismatch[witnesses], share))
    for _ in range(3):
        stable = candidates & (_mismatch(before, now, stable) < 1)

    found, needed = (
        (stable & telling).sum(),
        max(int(np.ceil(_STABLE_SHARE * telling.sum())), count + 2),
    )
    if found < needed:
        raise UserError(
            f"Too few channels are stable to realign: {found} of the {telling.sum()} that share "
            f"activity, and {needed} are needed. Check that the block is from the same array and "
            f"task, or calibrate again."
        )
    return np.linalg.lstsq(before[stable], now[stable])[0], stable


def _mismatch(before: Array, now: Array, stable: Array) -> Array:
    """N distances between two sets of loadings, turned to agree on `stable`; 1 is the limit."""
    left, _, right = np.linalg.svd(before[stable].T @ now[stable])
    then, today = (np.linalg.norm(rows[stable], axis=1).sum() for rows in (before, now))
    expected = before @ left @ right * np.clip(today / (then or 1), 0.5, 2)
    allowed = _MISMATCH * (expected**2 + now**2).sum(axis=1) + _SIGNIFICANT * now.shape[1]
    return np.asarray(((expected - now) ** 2).sum(axis=1) / allowed)


def _behaviour(shift: Array, scores: Array, old: Factors, new: Factors, stable: Array) -> Array:
    """The K factors' part in a `shift` of the N means, which is no drift and must be kept.

    Over a short block the subject's movements do not cancel. That moves the means along the
    loadings, by about as much as the T × K `scores` wander; drift moves them in any direction.
    """
    batches = np.array([part.mean(axis=0) for part in np.array_split(scores, _BATCHES)])
    wander = np.sqrt(batches.var(axis=0, ddof=1) / _BATCHES * (1 + new.rows / old.rows))
    spread = np.sqrt(new.noise[stable])
    loadings, shift = new.loadings[stable] / spread[:, None] * wander, shift[stable] / spread
    rest = shift - loadings @ np.linalg.lstsq(loadings, shift)[0]
    drift = max(rest @ rest / (len(rest) - len(wander)), 1 / new.rows)
    part = np.linalg.solve(loadings.T @ loadings + drift * np.eye(len(wander)), loadings.T @ shift)
    return np.asarray(wander * part.clip(-_SIGNIFICANT, _SIGNIFICANT))


def _tuning(
    decoder: Decoder, block: Block, change: Substitution, new: Factors, old: Factors
) -> dict[str, Array]:
    """Today's baselines, and for a distrusted channel the tuning that its loadings imply."""
    before, (baseline, std) = decoder.extras, mean_and_std(block.counts)
    # A small step in the square root is this many counts.
    then, now = (
        2 * np.maximum(m, 1e-3) if decoder.sqrt else 1 for m in (decoder.mean, change.mean)
    )
    readout = Factors(change.loadings, old.noise, old.rows).readout(change.trusted)

    def carried(changes: Array) -> Array:
        implied = (changes / then) @ readout.T @ new.loadings.T * now
        return np.where(change.trusted, changes, implied)

    curves = baseline + carried(before["curve_counts"] - before["baseline"])
    return {
        "baseline": baseline,
        "std": std,
        "tuning": carried(before["tuning"].T).T,
        "curve_counts": curves.astype(np.float32),
    }
