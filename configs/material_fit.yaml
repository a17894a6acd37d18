# Fits a sample's permittivity, loss tangent and thickness to its S parameters, each with a standard error.
name: A material fitted to a measurement
device:
  kind: layer_stack
  guide: WR-90
  layers:
    - eps_r: {min: 1, max: 12}
      tan_delta: {min: 0, max: 0.2}
      thickness: {min: 5 mm, max: 7 mm}
goals:
  - {match: s11, to: {csv: sample.csv}, reduce: rms, band: [8.2 GHz, 12.4 GHz]}
  - {match: s21, to: {csv: sample.csv}, reduce: rms, band: [8.2 GHz, 12.4 GHz]}
