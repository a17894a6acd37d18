# Reflection against length: the report shows the front, and MLflow has a child run for each design on it.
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
  - {minimize: length, weight: 10}  # lengths count in metres
search: {pareto: true}
