import pytest

from tests.archiver.changing.looking import FRAME


@pytest.fixture
def small_frames(monkeypatch):
    """Many segments from little data, for hz in this process."""
    for module in ("packing.gathering", "packing.feeding", "packing.repeats", "changing.plan"):
        monkeypatch.setattr(f"archiver.{module}.frame_size", lambda _: FRAME)
