# Trades reflection against length. The report shows the Pareto front, and each design on it is an MLflow run.
name: Match against length
device:
  kind: layer_stack
  guide: WR-90
  layers:
    - {material: ptfe, thickness: {min: 0 mm, max: 12 mm}}
    - {material: air, thickness: {min: 0 mm, max: 12 mm}}
    - {material: quartz, thickness: {min: 0 mm, max: 12 mm}}
  load: {impedance: 0.2}
goals:
  - {minimize: s11, reduce: max, band: [9.5 GHz, 10.5 GHz]}
  - {minimize: length, weight: 10}  # The weight multiplies the length in metres.
search: {pareto: true}
