"""The parts from which a device builds `Device.local_model`, its fast model of the designs near one.

sparse_grid, sizes: interpolate what is slow to solve, as a polynomial in the sizes that vary.
fractions: S as numerators and a denominator, which are interpolated in frequency.
stand_in: the device that takes its S from those, and the function that builds it.
"""
