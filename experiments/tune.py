"""The coordinate search that chooses a method's numbers. Each trial compiles nothing, as they are traced.

python experiments/tune.py --data=BACH10 --pieces=07 --method=fast --settings=rates,weights,dual_weight
"""

import argparse

import numpy as np

import ddspmm_jax as dm
from ddspmm_jax.evaluation.metrics import segment_metrics
from ddspmm_jax.evaluation.mixtures import mixtures_of
from ddspmm_jax.io.datasets.pieces import read_pieces
from ddspmm_jax.pipeline.settings import configure, variant

METRICS = ("whole_f0_median_cents", "loudness_sounding_db", "mfcc")


def cost(pieces, settings):
    """The geometric mean of the errors, over metrics and pieces."""
    logs = []
    for piece in pieces:
        try:
            result = dm.estimate(piece.audio, piece.score, align="never", **settings)
        except dm.InputError:  # it diverged
            return np.inf
        sources = zip(piece.stems, result.params.f0_hz, result.audio, strict=True)
        rows = [row for source in sources for row in segment_metrics(*source)]
        logs += [np.log(np.nanmean([row[metric] for row in rows])) for metric in METRICS]
    return float(np.exp(np.mean(logs)))


def search(pieces, settings, names, trials):
    """Scales one number at a time, up or else down, and keeps what helps. Each round takes finer steps."""
    defaults = configure(settings).record
    settings = {name: defaults[name] for name in names} | settings
    best, factor = cost(pieces, settings), 3.0
    while True:
        for name in names:
            for index in range(np.size(settings[name])):
                for scale in (factor, 1 / factor):
                    values = np.array(settings[name], float)
                    values.flat[index] *= scale
                    trial = settings | {name: values.tolist()}
                    found, trials = cost(pieces, trial), trials - 1
                    print(f"{name}={values}: {found:.4f}, against {best:.4f}", flush=True)
                    if better := found < best:
                        best, settings = found, trial
                    if not trials:
                        return settings
                    if better:
                        break
        factor **= 0.5


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, help="folders of pieces, with commas")
    parser.add_argument("--pieces", required=True, help="the tuning pieces, with commas")
    parser.add_argument("--stems", default="all", help="as `evaluate --stems` takes them")
    parser.add_argument("--method", default="fast", help="as `evaluate --methods` takes it")
    parser.add_argument("--settings", required=True, help="the numbers to search, with commas")
    parser.add_argument("--trials", type=int, default=40)
    args = parser.parse_args()
    pieces = read_pieces(args.data.split(","), only=args.pieces.split(","))
    chosen, _ = mixtures_of(pieces, args.stems.split(","), "labelled")
    print(search(chosen, variant(args.method), args.settings.split(","), args.trials))
