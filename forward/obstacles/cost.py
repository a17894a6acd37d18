def solve_seconds(layout, points, fidelity):
    return 3e-3
