import httpx
import pytest


@pytest.fixture(scope="module")
def system(empty_system):
    with httpx.Client(base_url=empty_system.address, timeout=30) as empty_system.http:
        yield empty_system
