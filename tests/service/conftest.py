import pytest

from tests.service.calls import Model


@pytest.fixture(scope="session")
def fitted(service):
    """A model that tests only read."""
    return Model(service)


@pytest.fixture
def model(service):
    return Model(service)
