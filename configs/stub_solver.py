"""The solver of own_command.yaml. It takes two lengths in mm, and writes stub.s1p in the working folder."""

import math
import sys


def reflection(distance_mm: float, stub_mm: float, gigahertz: float) -> complex:
    """S11 of a 50 ohm air line with a shorted stub across it, at a distance from the load."""
    beta = 2 * math.pi * gigahertz / 299.792458
    load, tangent = 50 / (120 + 60j), math.tan(beta * distance_mm)
    admittance = (load + 1j * tangent) / (1 + 1j * load * tangent) - 1j / math.tan(beta * stub_mm)
    return (1 - admittance) / (1 + admittance)


if __name__ == "__main__":
    with open("stub.s1p", "w") as file:
        print("# GHz S RI R 50", file=file)
        for step in range(201):
            s11 = reflection(float(sys.argv[1]), float(sys.argv[2]), 2.3 + step / 1000)
            print(2.3 + step / 1000, s11.real, s11.imag, file=file)
