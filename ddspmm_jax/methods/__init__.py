"""A problem and a key in, parameters and diagnostics out."""

DEFAULT_METHOD = "fast"
# Each loads on first use, so that `ddspmm --help` can list them without JAX.
METHODS = {
    "score": "ddspmm_jax.methods.score.ScoreAlone",
    "separate": "ddspmm_jax.methods.separate.Separate",
    "fit": "ddspmm_jax.methods.fit.Fit",
    "fit_original": "ddspmm_jax.methods.fit_original.FitOriginal",
    "fit_tuned": "ddspmm_jax.methods.fit_tuned.FitTuned",
    "harmonic": "ddspmm_jax.methods.harmonic.HarmonicFit",
    "paper": "ddspmm_jax.methods.proposed.AsPrinted",
    "authors": "ddspmm_jax.methods.proposed.AsItsAuthors",
    "fast": "ddspmm_jax.methods.fast.Fast",
    "fast_long": "ddspmm_jax.methods.fast.FastLong",
    "posterior": "ddspmm_jax.methods.posterior.Posterior",
    "dps": "ddspmm_jax.methods.dps.Dps",
    "mpgd": "ddspmm_jax.methods.mpgd.Mpgd",
    "diffpir": "ddspmm_jax.methods.diffpir.DiffPir",
    "daps": "ddspmm_jax.methods.daps.Daps",
    "red_diff": "ddspmm_jax.methods.red_diff.RedDiff",
}
