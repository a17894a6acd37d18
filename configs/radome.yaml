# A sandwich radome wall for an X-band weather radar, for angles of incidence from 0 to 60 degrees.
name: Sandwich radome
variables:
  skin: {min: 0.5 mm, max: 1.25 mm, step: 0.25 mm}
states:
  head_on: {angle: 0 deg, polarization: te}
  te60: {angle: 60 deg, polarization: te}
  tm60: {angle: 60 deg, polarization: tm}
device:
  kind: layer_stack
  guide: tem
  angle: angle
  polarization: polarization
  layers:
    - {eps_r: 4.2, tan_delta: 0.015, thickness: skin}
    - {eps_r: 1.1, tan_delta: 0.002, thickness: {min: 3 mm, max: 15 mm}}
    - {eps_r: 4.2, tan_delta: 0.015, thickness: skin}
goals:
  - {minimize: insertion_loss, reduce: max, band: [9.3 GHz, 9.5 GHz]}
