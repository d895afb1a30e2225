"""The paper's table: metrics, rows and figures."""

# The rows that a table has by default.
TABLE = (
    "score",
    "separate",
    "fit",
    "fit_tuned",
    "harmonic",
    "paper",
    "paper_sum",
    "authors",
    "fast",
    "reconstruction",
)
SUITE_TABLE = ("posterior",)
SUITE_SAMPLES = 9  # their range is then the central 80 % interval
