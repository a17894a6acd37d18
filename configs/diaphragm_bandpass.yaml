# Sizes a four-cavity diaphragm filter for a mask.
# One solution has the windows 11.425, 7.137 and 6.413 mm, and the spacings 18.448 and 20.386 mm.
name: X-band diaphragm filter
variables:
  w1: {min: 5 mm, max: 18 mm}
  w2: {min: 5 mm, max: 18 mm}
  w3: {min: 5 mm, max: 18 mm}
  l1: {min: 15 mm, max: 25 mm}
  l2: {min: 15 mm, max: 25 mm}
device:
  kind: waveguide_obstacles
  guide: WR-90
  obstacles:
    - {type: diaphragm, window: w1, thickness: 2 mm, z: 0 mm}
    - {type: diaphragm, window: w2, thickness: 2 mm, z: l1}
    - {type: diaphragm, window: w3, thickness: 2 mm, z: l1 + l2}
    - {type: diaphragm, window: w2, thickness: 2 mm, z: l1 + 2*l2}
    - {type: diaphragm, window: w1, thickness: 2 mm, z: 2*l1 + 2*l2}
goals:
  - {require: return_loss, band: [9.9 GHz, 10.1 GHz], at_least: 20 dB}
  - {require: insertion_loss, band: [9.3 GHz, 9.6 GHz], at_least: 30 dB}
  - {require: insertion_loss, band: [10.4 GHz, 10.7 GHz], at_least: 30 dB}
