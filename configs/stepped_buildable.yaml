# A prototype that needs 17 to 197 ohm, fitted again within the 20 to 120 ohm that can be built.
name: Stepped low-pass within 20-120 ohm
device:
  kind: stepped_line
  source: 50 ohm
  prototype: {response: chebyshev, order: 7, cutoff: 3 GHz, delay: 27 ps, ripple: 0.1 dB}
  sections:  # with a prototype, these apply to each of its sections and start from its values
    impedance: {min: 20 ohm, max: 120 ohm}
    delay: {min: 5 ps, max: 60 ps}
goals:
  - {require: return_loss, band: [0 GHz, 3 GHz], at_least: 16 dB}
  - {require: insertion_loss, band: [4.8 GHz, 7 GHz], at_least: 25 dB}
