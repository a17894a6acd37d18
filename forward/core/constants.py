"""Physical constants in SI units (CODATA 2022)."""

C0 = 299_792_458.0
EPS0 = 8.8541878188e-12
MU0 = 1 / (EPS0 * C0**2)
