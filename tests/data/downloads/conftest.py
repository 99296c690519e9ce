import pytest

from tibench.data.downloads import transfer


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(transfer, "PAUSES", (0,) * len(transfer.PAUSES))
