# Finds the fewest sections that meet a low-pass mask, with the ripple and the cutoff free. The answer is 7.
name: Lowest-order stepped low-pass
device:
  kind: stepped_line
  source: 50 ohm
  prototype:
    response: chebyshev
    order: {min: 3, max: 15, step: 2}  # Odd orders keep the load at 50 ohm.
    cutoff: {min: 2.8 GHz, max: 3.5 GHz}
    ripple: {min: 0.01 dB, max: 0.5 dB}
    delay: 25 ps
goals:
  - {minimize: order}
  - {require: insertion_loss, band: [0 GHz, 3 GHz], at_most: 0.2 dB}
  - {require: insertion_loss, band: [4.5 GHz, 10 GHz], at_least: 30 dB}
