import pytest

from tests.archiver.changing.looking import FRAME


@pytest.fixture
def small_frames(monkeypatch):
    """Many segments from little data, for hz in this process."""
    for module in ("archiver.packing.gathering.", "formats.container.records.default_"):
        monkeypatch.setattr(f"{module}frame_size", lambda _: FRAME)
