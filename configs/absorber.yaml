# A Jaumann absorber: two resistive sheets on foam over metal, for waves up to 30 degrees from the normal.
name: Jaumann absorber
states:
  head_on: {angle: 0 deg, polarization: te}
  te30: {angle: 30 deg, polarization: te}
  tm30: {angle: 30 deg, polarization: tm}
device:
  kind: layer_stack
  guide: tem
  angle: angle
  polarization: polarization
  layers:
    - {sheet_resistance: {min: 100 ohm, max: 2000 ohm}}
    - {eps_r: 1.05, thickness: {min: 2 mm, max: 12 mm}}
    - {sheet_resistance: {min: 100 ohm, max: 2000 ohm}}
    - {eps_r: 1.05, thickness: {min: 2 mm, max: 12 mm}}
  load: short
goals:
  - {minimize: s11_db, reduce: max, band: [6 GHz, 14 GHz]}
