"""A table of each instrument's F0 and loudness errors, from the segments.csv of `ddspmm evaluate`.

python experiments/by_instrument.py runs/synthetic_table/segments.csv
"""

import csv
import sys

import numpy as np


def main(path: str) -> None:
    with open(path, encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    methods = list(dict.fromkeys(row["method"] for row in rows))
    print("|", " | ".join(["F0, cents / loudness, dB", *methods]), "|\n" + "|---" * (1 + len(methods)) + "|")
    for instrument in dict.fromkeys(row["instrument"] for row in rows):
        cells = [instrument]
        for method in methods:
            own = [row for row in rows if (row["instrument"], row["method"]) == (instrument, method)]
            errors = np.nanmean(
                [[float(r["f0_cents"]), float(r["loudness_sounding_db"])] for r in own], axis=0
            )
            cells.append("{:.2f} / {:.2f}".format(*errors))
        print("|", " | ".join(cells), "|")


if __name__ == "__main__":
    main(sys.argv[1])
