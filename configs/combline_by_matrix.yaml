# Your own filter model, steered by its coupling matrix. Eight sizes meet the mask in fewer than eight solves.
name: Cross-coupled combline filter, steered by its coupling matrix
device:
  kind: python
  function: combline_model.py:six_rods
  inputs:
    screw_1: {min: 1 mm, max: 5 mm, start: 3 mm}
    screw_2: {min: 1 mm, max: 5 mm, start: 3 mm}
    screw_3: {min: 1 mm, max: 5 mm, start: 3 mm}
    tap_1: {min: 2 mm, max: 5 mm, start: 3 mm}
    gap_1_2: {min: 4 mm, max: 12 mm, start: 7 mm}
    gap_2_3: {min: 4 mm, max: 12 mm, start: 7 mm}
    gap_3_4: {min: 4 mm, max: 12 mm, start: 7 mm}
    probe_2_5: {min: 0.5 mm, max: 4.5 mm, start: 2 mm}
coarse:
  kind: coupling_matrix
  synthesize: {order: 6, zeros: 2}
  tunes:  # Optional. Without it, each variable costs one solve.
    screw_1: [1, 1]
    screw_2: [2, 2]
    screw_3: [3, 3]
    tap_1: [0, 1]
    gap_1_2: [1, 2]
    gap_2_3: [2, 3]
    gap_3_4: [3, 4]
    probe_2_5: [2, 5]
goals:
  - {require: return_loss, band: [1.98 GHz, 2.02 GHz], at_least: 20 dB}
  - {require: insertion_loss, band: [1.9 GHz, 1.965 GHz], at_least: 35 dB}
  - {require: insertion_loss, band: [2.036 GHz, 2.1 GHz], at_least: 35 dB}
