# Design for yield. With `maximize: false`, the shortest match only just meets its limit, so most parts fail.
name: Layer match for yield
device:
  kind: layer_stack
  guide: WR-62
  layers:
    - {eps_r: 3.8, thickness: {min: 0.3 mm, max: 12 mm}}
    - {eps_r: 1, thickness: {min: 0.3 mm, max: 12 mm}}
    - {eps_r: 3.8, thickness: {min: 0.3 mm, max: 12 mm}}
  load: {impedance: 0.3}
goals:
  - {minimize: length}
  - {require: return_loss, band: [14.2 GHz, 15.8 GHz], at_least: 24 dB}
tolerances:
  layers.*.thickness: {sigma: 0.04 mm}
  layers.0.eps_r: 2%
  layers.2.eps_r: 2%
yield: {maximize: true}
