from ddspmm_jax.timing.figure import plot


def test_twice_the_time_is_twice_the_bar(tmp_path):
    parts = {"short": {"steady_s": 1.0}, "long": {"steady_s": 2.0}}
    point = {"preset": "small", "sources": 2, "batch": 1, "parts": parts, "samplers": []}
    axis = plot([point], tmp_path / "plot.png").axes[0]
    short, long = (bar.get_window_extent().x1 - axis.bbox.x0 for bar in axis.patches)
    assert round(long / short, 3) == 2
