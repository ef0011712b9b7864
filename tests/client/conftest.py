import time
from types import SimpleNamespace

import pytest

from densecast_service.client import Client, transport
from tests.client.proxy import Proxy
from tests.service.calls import Model


@pytest.fixture(scope="session")
def client(service):
    with Client(service.url) as client:
        yield client


@pytest.fixture(scope="session")
def fitted(service):
    """A model that tests only read."""
    return Model(service)


@pytest.fixture
def proxy(service):
    with Proxy(service) as proxy:
        yield proxy


@pytest.fixture
def pauses(monkeypatch):
    """The pauses between attempts, which are noted and not taken."""
    noted = []
    monkeypatch.setattr(transport, "time", SimpleNamespace(sleep=noted.append, time=time.time))
    return noted


@pytest.fixture
def proxied(proxy, pauses):
    with Client(proxy.url) as client:
        yield client
