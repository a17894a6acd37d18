# The ideal prototype needs impedances from 17 to 197 ohm. This refits it within a buildable 20 to 120 ohm.
name: Stepped low-pass within 20-120 ohm
device:
  kind: stepped_line
  source: 50 ohm
  prototype: {response: chebyshev, order: 7, cutoff: 3 GHz, delay: 27 ps, ripple: 0.1 dB}
  sections:  # These ranges apply to every section, and the search starts from the prototype's values.
    impedance: {min: 20 ohm, max: 120 ohm}
    delay: {min: 5 ps, max: 60 ps}
goals:
  - {require: return_loss, band: [0 GHz, 3 GHz], at_least: 16 dB}
  - {require: insertion_loss, band: [4.8 GHz, 7 GHz], at_least: 25 dB}
