"""The solver of combline_by_matrix.yaml: a nodal circuit in place of a 3-D model of a combline filter."""

import numpy as np

SWEEP = np.linspace(1.88e9, 2.12e9, 241)


def combline(
    frequency: np.ndarray, order: int, is_symmetric: bool = False, **sizes: float
) -> dict[str, np.ndarray]:
    """Shorted rods with tuning screws near 2 GHz, between feeds of 1.3 and 0.7 ns. Sizes are in mm.

    `screw_i` loads rod i, and a tenth as much its neighbours. `gap_i_j` couples magnetically, and so detunes
    both rods; `probe_i_j` couples electrically. Next neighbours have a stray coupling, and Q is 2500.
    """
    angle, scale = np.pi / 4 * frequency / 2e9, frequency / 2e9
    magnetic, electric, taps = np.eye(order), np.eye(order), np.zeros((2, order))
    for name, size in sizes.items():
        part, *numbers = name.split("_")
        nodes = tuple(int(number) - 1 for number in numbers)
        for i, *others in {nodes, tuple(order - 1 - n for n in nodes[::-1])} if is_symmetric else [nodes]:
            if part == "screw":
                load = 0.3 / (8 - size) - 0.06
                electric += np.diag(load * 0.1 ** np.abs(np.arange(order) - i))
            elif part == "tap":
                taps[min(i, 1), i] = np.sin(size / 20)
                electric[i, i] += 0.004 * (size - 3)
            else:
                strength = 0.12 * np.exp(-size / 4) if part == "gap" else 4e-4 * size**2
                matrix, pair = magnetic if part == "gap" else electric, [i, *others]
                matrix[pair, pair[::-1]] -= strength
                matrix[pair, pair] += 0.4 * (strength - (0.018 if part == "gap" else 0))
    beside = magnetic.diagonal(1)
    stray = np.diag(-0.5 * beside[1:] * beside[:-1], 2)
    admittance = 1j * (
        scale[:, None, None] * electric - (magnetic + stray + stray.T) / np.tan(angle)[:, None, None]
    )
    admittance += taps.T @ taps + 1.29 / 2500 * np.eye(order)
    s = 2 * taps @ np.linalg.solve(admittance, taps.T[None]) - np.eye(2)
    feeds = np.exp(-np.outer(frequency, [1.3e-9, 0.7e-9]) * 2j * np.pi - 0.002)
    s *= feeds[:, :, None] * feeds[:, None, :]
    return {"s11": s[:, 0, 0], "s21": s[:, 1, 0], "s22": s[:, 1, 1]}


def six_rods(**metres: float) -> dict[str, np.ndarray]:
    """A filter of six rods that is the same from either end, over the model's own sweep."""
    sizes = {name: 1e3 * size for name, size in metres.items()}
    return {"frequency": SWEEP, **combline(SWEEP, 6, True, **sizes)}
