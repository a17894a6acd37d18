# A four-port from your own scikit-rf function, with the balance that a data sheet states.
# The start is the textbook one: quarter-wave lines of 50 ohm, with outer branches of 121 ohm and a centre of 71 ohm.
name: Quadrature hybrid from a scikit-rf function
device:
  kind: python
  function: branch_line.py:hybrid
  inputs:
    arm_width: {min: 1 mm, max: 4 mm, start: 1.8 mm}
    arm_length: {min: 15 mm, max: 22 mm, start: 18.5 mm}
    outer_width: {min: 0.15 mm, max: 1 mm, start: 0.25 mm}
    centre_width: {min: 0.5 mm, max: 4 mm, start: 1 mm}
    branch_length: {min: 15 mm, max: 22 mm, start: 18.5 mm}
sweep: {start: 1.6 GHz, stop: 3.3 GHz, points: 171}
goals:
  - {name: Amplitude balance, require: s21_db - s31_db, band: [2.2 GHz, 2.7 GHz], at_least: -0.25 dB, at_most: 0.25 dB}
  - {name: Phase balance, require: s21_phase - s31_phase, band: [2.2 GHz, 2.7 GHz], at_least: 89 deg, at_most: 91 deg}
  - {name: Coupling, require: s31_db, band: [2.2 GHz, 2.7 GHz], at_least: -3.4 dB}
  - {name: Isolation, require: s41_db, band: [2.2 GHz, 2.7 GHz], at_most: -23 dB}
  - {require: return_loss, band: [2.2 GHz, 2.7 GHz], at_least: 23 dB}
