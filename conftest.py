"""No test may reach the host of a real dataset."""

import pytest


@pytest.fixture(scope="session", autouse=True)
def _offline(_own_environment):
    """Forbid downloads, here and in child processes. Tests that start their own server lift this."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MCCLI_OFFLINE", "1")
        yield
