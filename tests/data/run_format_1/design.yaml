# wavefit design, format 1
name: Ku-band layer match
device:
  kind: layer_stack
  guide: {a: 11 mm, b: 5.5 mm}
  layers:
  - {eps_r: 3, thickness: 0.2479145329279364 mm}
  - {eps_r: 1, thickness: 12.199053588004086 mm}
  - {eps_r: 3, thickness: 13.691333659165826 mm}
  load: {impedance: 0.25}
goals:
- minimize: s11
  band: [16.5 GHz, 17.5 GHz]
sweep: [16.5 GHz, 17 GHz, 17.5 GHz]
