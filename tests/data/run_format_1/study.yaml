name: Ku-band layer match
device:
  kind: layer_stack
  guide: {a: 11 mm, b: 5.5 mm}
  layers:
  - eps_r: 3
    thickness: {min: 0 mm, max: 15 mm}
  - eps_r: 1
    thickness: {min: 0 mm, max: 15 mm}
  - eps_r: 3
    thickness: {min: 0 mm, max: 15 mm}
  load: {impedance: 0.25}
goals:
- minimize: s11
  band: [16.5 GHz, 17.5 GHz]
sweep: [16.5 GHz, 17 GHz, 17.5 GHz]
search: {method: random, trials: 12}
