# A filter with tuning screws, solved in 3-D by NGSolve (pip install ngsolve). The coarse model has no screws.
name: Screw-loaded filter by space mapping
variables:
  w1: {min: 5 mm, max: 18 mm}
  w2: {min: 5 mm, max: 18 mm}
  w3: {min: 5 mm, max: 18 mm}
  l1: {min: 15 mm, max: 25 mm}
  l2: {min: 15 mm, max: 25 mm}
device:
  kind: command
  command: ["{python}", screw_filter_solver.py]
  output: filter.s2p
  timeout: 10 min
  inputs: {w1: w1, w2: w2, w3: w3, l1: l1, l2: l2, screw: 2 mm}
coarse:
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
search: {trials: 30}
