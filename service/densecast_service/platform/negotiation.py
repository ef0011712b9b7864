"""Reading `Accept`."""

from collections.abc import Sequence

from densecast_service.platform.problems import Problem


def choose_media_type(accept: str | None, known: Sequence[str]) -> str:
    """The one of `known` that the caller likes best. A wildcard takes the first that it covers."""
    covers = {"*/*": known[0]}
    for name in reversed(known):
        covers |= {name: name, f"{name.partition('/')[0]}/*": name}
    offers = [_read_offer(offer) for offer in (accept or "*/*").lower().split(",")]
    usable = [(name, quality) for name, quality in offers if name in covers and quality > 0]
    if not usable:
        raise Problem(406, "not-acceptable", f"Set Accept to {', '.join(known[:-1])} or {known[-1]}.")
    best, _ = max(usable, key=lambda offer: (offer[1], "*" not in offer[0]))
    return covers[best]


def _read_offer(offer: str) -> tuple[str, float]:
    name, *parameters = (part.strip() for part in offer.split(";"))
    try:
        return name, next((float(part[2:]) for part in parameters if part.startswith("q=")), 1.0)
    except ValueError:
        return name, 0.0
