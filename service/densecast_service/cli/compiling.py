"""Tell the user why a first run is slow."""

from contextlib import AbstractContextManager

from numba.core import event

from densecast_service.cli.output import say


def telling_of_compilation() -> AbstractContextManager[object]:
    """Numba raises this event only for a kernel that is not in its cache, whichever spec needs it."""
    listening: AbstractContextManager[object] = event.install_listener("numba:compile", _Notice())
    return listening


class _Notice(event.Listener):
    given = False

    def on_start(self, _: object) -> None:
        if not self.given:
            say("Compiling the numerical kernels. This happens once, and takes up to a minute.")
        self.given = True

    def on_end(self, _: object) -> None:
        pass
