"""Where a stem's training examples may begin."""

from ddspmm_jax.training.loop import Examples


def disjoint(examples: Examples, frames: int) -> Examples:
    """The paper's examples: stems cut once into segments, where ours begin anywhere."""
    places = [(k, start) for k, length in enumerate(examples.lengths) for start in range(0, length, frames)]
    return Examples(
        [min(frames, examples.lengths[stem] - start) for stem, start in places],
        lambda index, _, count: examples.crop(*places[index], count),
    )
