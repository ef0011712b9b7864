"""The public surface as flat facts, and which changes to them break a user's program.

A fact maps a place to text. Most are promises: one may be added, but not changed or withdrawn. A demand,
marked with `!`, is what a caller must do, such as give an argument or keep to a bound: it may be eased or
withdrawn, but added only along with the place that it belongs to.
"""

STEP = " > "
REQUIRED = "required"

_FLOORS = {"minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties"}
_CEILINGS = {"maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties"}
BOUNDS = _FLOORS | _CEILINGS


def under(place, facts):
    """The facts of a part, moved to its place. The empty place is the part itself."""
    return {f"{place}{STEP}{below}" if below else place: fact for below, fact in facts.items()}


def breaks(old, new):
    found = []
    for place in sorted(old.keys() | new.keys()):
        was, now = old.get(place), new.get(place)
        if was == now:
            continue
        if f"{STEP}!" in place:
            if _demands_more(place, was, now, old):
                found.append(f"{place}: {was or 'nothing'} became {now}")
        elif now is None:
            found.append(f"{place}: removed")
        elif was is not None:
            found.append(f"{place}: {was} became {now}")
    return found


def demand(name, fact="yes"):
    return {f"!{name}": str(fact)}


def _demands_more(place, was, now, old):
    owner, _, name = place.rpartition(f"{STEP}!")
    if now is None:
        return False
    if was is None:
        # Nobody sends a new optional argument yet, so anything may be asked of it.
        return owner in old or (name == REQUIRED and owner.rpartition(STEP)[0] in old)
    if name in BOUNDS:
        return float(now) > float(was) if name in _FLOORS else float(now) < float(was)
    return True
