import contextlib

import pytest

from tests.running import Service


@contextlib.contextmanager
def starter(tmp_path_factory):
    with contextlib.ExitStack() as stack:

        def start(*options, data_dir=None, env=None):
            folder = tmp_path_factory.mktemp("service")
            service = Service(data_dir or folder / "data", folder / "serve.log", options, env)
            stack.callback(service.stop)
            return service.start()

        yield start


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One running service for every test that leaves its processes alone. Use names of your own in it."""
    with starter(tmp_path_factory) as start:
        yield start()


@pytest.fixture
def start_service(tmp_path_factory):
    """Start a service for this test alone: `start_service(*options, data_dir=None, env=None)`."""
    with starter(tmp_path_factory) as start:
        yield start
