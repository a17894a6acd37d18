# The example screw_filter without a model of its dimensions (pip install ngsolve). The start is a rough guess.
name: Screw-loaded filter, steered by its coupling matrix
variables:
  w1: {min: 5 mm, max: 18 mm, start: 11 mm}
  w2: {min: 5 mm, max: 18 mm, start: 7 mm}
  w3: {min: 5 mm, max: 18 mm, start: 7 mm}
  l1: {min: 15 mm, max: 25 mm, start: 18 mm}
  l2: {min: 15 mm, max: 25 mm, start: 18 mm}
device:
  kind: command
  command: ["{python}", screw_filter_solver.py]
  output: filter.s2p
  timeout: 10 min
  inputs: {w1: w1, w2: w2, w3: w3, l1: l1, l2: l2, screw: 2 mm}
coarse:
  kind: coupling_matrix
  synthesize: {order: 4, zeros: 0}
  tunes: {w1: [0, 1], w2: [1, 2], w3: [2, 3], l1: [1, 1], l2: [2, 2]}
goals:
  - {require: return_loss, band: [9.9 GHz, 10.1 GHz], at_least: 20 dB}
  - {require: insertion_loss, band: [9.3 GHz, 9.6 GHz], at_least: 30 dB}
  - {require: insertion_loss, band: [10.4 GHz, 10.7 GHz], at_least: 30 dB}
search: {trials: 30}
