import pytest

from tests.dashboard.browser import Tab, chromium
from tests.service.calls import Model


# Not for the session: playwright's event loop would stand in the way of later tests' own.
@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def open_tab(browser):
    """A test fails if any of its tabs logs an error, or asks for anything but the service."""
    tabs = []

    def open_on(service, **size):
        tabs.append(Tab(browser, service.url, **size))
        return tabs[-1]

    yield open_on
    for tab in tabs:
        tab.context.close()
    assert [fault for tab in tabs for fault in tab.errors + tab.outside] == []


@pytest.fixture
def tab(open_tab, service):
    return open_tab(service)


@pytest.fixture(scope="module")
def model(browser, service):
    """For tests that leave it as it is."""
    return Model(service)
