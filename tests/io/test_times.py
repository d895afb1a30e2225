import pytest

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.io.times import parse_time_s, span_in_seconds


@pytest.mark.parametrize(
    ("text", "time_s"),
    [
        ("12.5", 12.5),
        ("1,5", 1.5),
        ("0:12.5", 12.5),
        ("2:07", 127),
        ("75:03.2", 4503.2),
        ("1:02:03,5", 3723.5),
    ],
)
def test_seconds_and_the_clock(text, time_s):
    assert parse_time_s(text, "start") == time_s


@pytest.mark.parametrize("text", ["", "soon", "1,500", "1:60", "1:75:00", "1.5:30", "-0:10", "1:2:3:4"])
def test_other_times_are_refused(text):
    with pytest.raises(InputError, match="start is"):
        parse_time_s(text, "start")


def test_a_span_by_the_clock_has_a_dash():
    assert span_in_seconds("5:6", "missing") == "5:6"
    assert span_in_seconds("1:05.5 - 1:06", "missing") == "65.5:66.0"
    with pytest.raises(InputError, match="0:05-0:06"):
        span_in_seconds("0:05:0:06", "missing")
