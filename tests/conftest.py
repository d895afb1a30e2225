from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def bach10():
    """Maps a piece's number to its folder. Bach10 has no licence that lets it ship with the project."""
    if not (SHARED / "bach10").is_dir():
        pytest.skip("Bach10 is not in ../shared/bach10")
    return lambda number: next((SHARED / "bach10").glob(f"{number:02d}_*"))
