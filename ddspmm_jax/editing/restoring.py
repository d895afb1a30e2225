"""A recording's missing spans, filled with the players' synthesis. Nothing outside them changes."""

from collections.abc import Callable

import numpy as np

_CONTEXT_S = 0.1
_ORDER_S = 0.01
_FADE_S = 0.025

Reader = Callable[[int, int], np.ndarray]  # from one sample to another -> [channels, samples]


def _continued(context: np.ndarray, count: int, order: int) -> np.ndarray:
    """The next samples of one channel, by linear prediction."""
    import librosa
    from scipy.signal import lfilter, lfiltic

    # A trace of noise keeps the fit of a silence or of a pure tone well posed.
    noisy = context + np.random.default_rng(0).normal(0, 1e-4 * context.std() + 1e-12, len(context))
    poles = librosa.lpc(noisy, order=order)
    return lfilter([1.0], poles, np.zeros(count), zi=lfiltic([1.0], poles, noisy[::-1]))[0]


def filled(
    recorded: Reader, synthesized: Reader, spans: np.ndarray, first: int, stop: int, rate_hz: int
) -> np.ndarray:
    """Samples `first` to `stop`. `spans` are [spans, 2], in samples.

    The synthesis has phases of its own, so at each edge the recording is carried on and fades into it.
    """
    block = recorded(first, stop).copy()
    context, order = (round(s * rate_hz) for s in (_CONTEXT_S, _ORDER_S))
    for start, end in spans[(spans[:, 0] < stop) & (spans[:, 1] > first)].tolist():
        at = np.arange(max(start, first), min(end, stop))
        fill = synthesized(at[0], at[-1] + 1)
        fade = max(min(round(_FADE_S * rate_hz), (end - start) // 2), 1)
        edges = (
            (recorded(start - context, start), at - start),
            (recorded(end, end + context)[:, ::-1], end - 1 - at),
        )
        for outside, depth in edges:
            near = depth < fade
            carried = np.array([_continued(x, fade, order) for x in outside])[:, depth[near]]
            fill[:, near] += np.cos(np.pi / 2 * depth[near] / fade) ** 2 * (carried - fill[:, near])
        block[:, at - first] = fill
    return block
