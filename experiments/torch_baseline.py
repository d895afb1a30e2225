"""Our speed against the usual way: one gradient of the paper's mixture loss, written plainly in PyTorch.

python experiments/torch_baseline.py --sources=4 [--torch_python=ENV/bin/python]

It times that step, B, on a GPU if there is one, then runs `ddspmm bench` and prints the ratios. The step has
a decoder of width 512, a sine per harmonic and sample, the six-scale loss, and no U-Net. Weights are random.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RATE_HZ, HOP, FRAMES = 16000, 512, 375
WIDTH, HARMONICS, BANDS, FEATURES = 512, 64, 65, 16


def torch_step(sources, device):
    """Returns a function that takes one gradient."""
    import torch
    from torch import nn

    torch.set_default_device(device)

    def stack(first):
        blocks = [(nn.Linear(n, WIDTH), nn.LayerNorm(WIDTH), nn.LeakyReLU()) for n in (first, WIDTH, WIDTH)]
        return nn.Sequential(*(layer for block in blocks for layer in block))

    branches, gru = [stack(n) for n in (1, 1, FEATURES)], nn.GRU(3 * WIDTH, WIDTH, batch_first=True)
    trunk, outputs = stack(4 * WIDTH), nn.Linear(WIDTH, 1 + HARMONICS + BANDS)
    nn.ModuleList([*branches, gru, trunk, outputs]).requires_grad_(False)
    room = torch.cat([torch.ones(1), 1e-3 * torch.randn(RATE_HZ - 1)])
    recording, numbers = 0.1 * torch.randn(FRAMES * HOP), torch.arange(1.0, HARMONICS + 1)

    def upsampled(frames):
        return nn.functional.interpolate(frames.mT, scale_factor=HOP, mode="linear").mT

    def filtered(signal, taps):
        size = 2 * signal.shape[-1]
        return torch.fft.irfft(torch.fft.rfft(signal, size) * torch.fft.rfft(taps, size))[..., : size // 2]

    def play(f0_hz, loudness, timbre):
        read = torch.cat([f(x) for f, x in zip(branches, (f0_hz, loudness, timbre), strict=True)], -1)
        raw = outputs(trunk(torch.cat([read, gru(read)[0]], -1)))
        bias = torch.cat([torch.zeros(1 + HARMONICS), torch.full((BANDS,), -5.0)])
        gain, partials, bands = (2 * (raw + bias).sigmoid() ** 2.3026 + 1e-7).split([1, HARMONICS, BANDS], -1)
        partials = partials * (2 * f0_hz * numbers < RATE_HZ)
        angles = 2 * torch.pi / RATE_HZ * upsampled(f0_hz * numbers).cumsum(1)
        tone = (upsampled(gain * partials / partials.sum(-1, keepdim=True)) * angles.sin()).sum(-1)
        taps = torch.fft.fftshift(torch.fft.irfft(bands), -1) * torch.hann_window(2 * (BANDS - 1))
        breath = filtered(torch.empty(sources, FRAMES, HOP).uniform_(-1, 1), taps)
        return filtered(tone + breath.reshape(sources, -1), room)

    def distance(made, size):
        window = torch.hann_window(size)
        ours, theirs = (
            x.stft(size, size // 4, window=window, normalized=True, return_complex=True).abs() + 1e-7
            for x in (made, recording)
        )
        return nn.functional.l1_loss(ours, theirs) + nn.functional.l1_loss(ours.log(), theirs.log())

    def step():
        inputs = [torch.randn(sources, FRAMES, n, requires_grad=True) for n in (1, 1, FEATURES)]
        mixture = play(300 + inputs[0], *inputs[1:]).sum(0)
        sum(distance(mixture, 2**power) for power in range(7, 13)).backward()
        return inputs[0].grad.sum().item()  # reading it waits for the device

    return step


def time_torch(sources, repeats):
    import torch

    device = "cuda" if torch.cuda.is_available() else "cpu"
    step, times_s = torch_step(sources, device), []
    for _ in range(repeats + 1):
        began_s = time.perf_counter()
        step()
        times_s.append(time.perf_counter() - began_s)
    name = torch.cuda.get_device_name() if device == "cuda" else device
    return {"step_s": statistics.median(times_s[1:]), "device": name, "version": torch.__version__}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sources", type=int, default=4)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--torch_python", default=sys.executable, help="a Python that has PyTorch")
    parser.add_argument("--alone", action="store_true", help="time only PyTorch, in this process")
    args = parser.parse_args()
    if args.alone:
        return print(json.dumps(time_torch(args.sources, args.repeats)))
    # One process after the other, so that neither holds the GPU's memory.
    shared = [f"--sources={args.sources}", f"--repeats={args.repeats}"]
    baseline = json.loads(subprocess.check_output([args.torch_python, __file__, "--alone", *shared]))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "bench.json")
        options = ["--preset=paper,small", "--samplers=fast", "--nodirect", f"--json={path}"]
        subprocess.run([sys.executable, "-m", "ddspmm_jax", "bench", *shared, *options], check=True)
        ours = json.loads(path.read_bytes())
    (paper, small), step_s = ours["sweep"], baseline["step_s"]
    print(f"\nPyTorch {baseline['version']} on {baseline['device']}; JAX on {ours['machine']['device']}")
    print(f"B: {step_s:.3f} s")
    print(f"the same step in JAX: B/{step_s / paper['gradient_step_s']:.1f}")
    print(f"the whole default sampler: {small['samplers'][0]['steady_s'] / step_s:.2f} B")


if __name__ == "__main__":
    main()
