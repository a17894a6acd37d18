"""Where a design leaves the model, in words for the user."""

from math import exp, pi, sqrt

from .bodies import Body, extent
from .layout import Layout

# With fewer skin depths across a part's least size, its loss may be off by more than 2%.
_FEWEST_DEPTHS = 30
# A load that returned all of the slowest higher mode would send this much of it back to the obstacles.
_NOTICEABLE_ECHO = 1e-2


def unsure_loss(layout: Layout) -> list[str]:
    """A warning for each part whose loss no surface impedance gives. The whole loss then counts as error."""
    if layout.skin is None:
        return []
    obstacles = enumerate(layout.bodies[: len(layout.obstacles)])
    sizes = {f"obstacles.{index}": _least_size(body) for index, body in obstacles if body.metal}
    warnings = []
    for name, size in (sizes | {"the guide": min(layout.skin.height, pi)}).items():
        depths = size / layout.skin.depth
        if not depths:
            warnings.append(
                f"{name} is a foil, and the loss at a foil's edge diverges, so no loss or Q "
                "can be trusted; give its real thickness, or remove the guide's conductivity"
            )
        elif depths < _FEWEST_DEPTHS:
            warnings.append(
                f"{name} is only {depths:.3g} skin depths across, so the whole loss counts as "
                "error; make it larger, check the guide's conductivity, or raise `accuracy`"
            )
    return warnings


def _least_size(body: Body) -> float:
    return body.size if body.is_post else min(body.size, body.thickness)


def near_load(layout: Layout, k_max: float) -> list[str]:
    """A load that is no body absorbs the higher modes, which a real one need not do."""
    metal = [body for body in layout.bodies if body.metal]
    if layout.load is None or layout.is_closed or not metal:
        return []
    order = 2 if any(body.offset for body in metal) else 3
    decay = 2 * sqrt(max(order**2 - k_max**2, 0))
    gap = layout.planes[1] - extent(metal)[1]
    if exp(-decay * max(gap, 0)) <= _NOTICEABLE_ECHO:
        return []
    place = (
        f"{abs(gap) / layout.scale * 1e3:.3g} mm {'behind' if gap >= 0 else 'short of the end of'} the metal"
    )
    return [
        f"the load lies {place}, where TE{order}0 has not died away, and only its reflection of TE10 is "
        "known; raise load_distance, or expect the part to differ"
    ]
