"""For whoever has a GPU or a TPU: checks its results against the CPU's, and times every sampler.

python experiments/device_report.py [--torch_python=ENV/bin/python] [--out=device_report.md]

It needs no data. Please send the table back, also if a check fails.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SAMPLERS = "fast,posterior,paper,authors,dps,mpgd,diffpir,daps,red_diff"
SOURCES, TIMED_STEPS = 4, 20
CHECKED_STEPS = 4  # the paper's loss magnifies rounding, so long runs part on any two machines
LIMITS = (0.5, 0.1)  # of the median difference, in cents and in dB


def curves(name):
    """[pitch in cents or loudness in dB, players, frames] of the demo's duet."""
    import ddspmm_jax as dm
    from ddspmm_jax.core.score import Score
    from ddspmm_jax.evaluation.example import example_stems
    from ddspmm_jax.pipeline.settings import configure

    stems, piano = example_stems(), name == "piano"
    settings = {} if name in ("fast", "piano") else {"method": name, "steps": CHECKED_STEPS}
    if "oscillator" in configure(settings).record:
        settings["oscillator"] = "direct"  # as off the CPU
    mixture, score = sum(stem.audio for stem in stems), Score(tuple(stem.part for stem in stems))
    found = dm.estimate(mixture, score, instruments=["violin", "piano"] if piano else None, **settings).params
    return np.array([1200 * np.log2(found.f0_hz), found.loudness_db]).tolist()


def timed(name, repeats):
    """One segment alone, and as many as `estimate` would run at once."""
    from ddspmm_jax.methods.solve import solve
    from ddspmm_jax.pipeline.driver import model_for
    from ddspmm_jax.pipeline.segments import per_device, problem_of
    from ddspmm_jax.pipeline.settings import configure
    from ddspmm_jax.runtime.batching import map_segments, segments_at_once
    from ddspmm_jax.timing.benchmark import example_segment

    own = configure({"method": name}).method.steps
    config = configure({"method": name, "steps": min(own, TIMED_STEPS)})
    model = model_for(config, None)
    shared, size = (problem_of(config, model), config.method), per_device(config, model, SOURCES)
    item, row = (example_segment(model, SOURCES), np.zeros(2, np.int32)), {"steps": own}
    for key, count, most in (("alone_s", 1, 1), ("batched_s", segments_at_once(size), size)):
        times_s = []
        for _ in range(repeats + 1):  # the first compiles
            began_s = time.perf_counter()
            list(map_segments(solve, shared, [item] * count, most))
            times_s.append(time.perf_counter() - began_s)
        row |= {key: np.median(times_s[1:]) / count / config.method.steps, "batch": count}
    return row


def measure(names, repeats, is_reference):
    import jax

    found = {"device": f"{jax.device_count()} × {jax.devices()[0].device_kind}, JAX {jax.__version__}"}
    for name in ["piano", *names]:
        print(f"{jax.default_backend()}: {name}", file=sys.stderr)
        try:
            found[name] = {"curves": curves(name)}
            if not is_reference:
                found[name] |= {"again": curves(name)} | ({} if name == "piano" else timed(name, repeats))
        except Exception as error:  # the other rows are still worth having
            found[name] = {"error": " ".join(f"{type(error).__name__}: {error}".split())[:200]}
    return found


def table(reference, found, baseline):
    """Its lines, and whether every check passed."""
    lines = [f"{found.pop('device')}. Times are of one step on 12 s of {SOURCES} sources.", ""]
    if baseline:
        lines[0] += (
            f" B is {baseline['step_s']:.3f} s, in PyTorch {baseline['version']} on {baseline['device']}."
        )
    heads = "sampler|from the CPU, cents|dB|agrees|seed repeats|steps|alone, ms|at once|each, ms|B over each"
    lines += [f"| {heads.replace('|', ' | ')} |", "|---" * len(heads.split("|")) + "|"]
    passed = True
    for name, row in found.items():
        if error := row.get("error") or reference[name].get("error"):
            cells, passed = [error.replace("|", "/")], False
        else:
            apart = np.median(np.abs(np.subtract(row["curves"], reference[name]["curves"])), axis=(1, 2))
            checks = bool((apart < LIMITS).all()), row["curves"] == row["again"]
            cells, passed = (
                [*(f"{x:.3f}" for x in apart), *(("NO", "yes")[x] for x in checks)],
                passed and all(checks),
            )
        if "steps" in row:
            cells += [
                row["steps"],
                f"{1e3 * row['alone_s']:.1f}",
                row["batch"],
                f"{1e3 * row['batched_s']:.2f}",
            ]
            cells += [f"{baseline['step_s'] / row['batched_s']:.0f}" if baseline else ""]
        lines.append(
            f"| {' | '.join(map(str, ['fast, with a piano' if name == 'piano' else name, *cells]))} |"
        )
    return lines, passed


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--samplers", default=SAMPLERS)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--torch_python", default=sys.executable, help="a Python that has PyTorch")
    parser.add_argument("--out", type=Path, default="device_report.md")
    parser.add_argument("--part", choices=["reference", "device"], help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.part:
        found = measure(args.samplers.split(","), args.repeats, args.part == "reference")
        return args.out.write_text(json.dumps(found))

    # One process after the other, so that none holds the device's memory or slows another.
    script, sizes = Path(__file__).with_name("torch_baseline.py"), [f"--repeats={args.repeats}"]
    torch = subprocess.run([args.torch_python, script, "--alone", *sizes], stdout=subprocess.PIPE)
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for part, env in ("reference", {"JAX_PLATFORMS": "cpu"}), ("device", {}):
            flags = [f"--part={part}", f"--out={folder}/{part}", f"--samplers={args.samplers}", *sizes]
            subprocess.run([sys.executable, __file__, *flags], env=os.environ | env, check=True)
            results.append(json.loads(Path(folder, part).read_text()))
    notes = ["There is no accelerator, so the CPU is compared with itself."] * (
        results[0]["device"] == results[1]["device"]
    )
    notes += ["The baseline did not run. Install PyTorch, or give --torch_python."] * bool(torch.returncode)
    lines, passed = table(*results, None if torch.returncode else json.loads(torch.stdout))
    print(text := "\n".join([*lines, "", *notes]))
    args.out.write_text(text + "\n", encoding="utf-8")
    sys.exit(not passed)


if __name__ == "__main__":
    main()
