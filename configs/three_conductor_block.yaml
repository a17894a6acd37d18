# Two air holes in one ceramic block set the couplings between neighbouring conductors to 0.04 and 0.025.
name: Three-conductor block
device:
  kind: shielded_line
  width: 26 mm
  height: 10 mm
  eps_r: 37
  clearance: 0.3 mm
  conductors:
    - {x: 5 mm, y: 5 mm, radius: 1 mm}
    - {x: 13 mm, y: 5 mm, radius: 1 mm}
    - {x: 21 mm, y: 5 mm, radius: 1 mm}
  holes:
    - {x: 9 mm, y: 5 mm, radius: {min: 0.3 mm, max: 3 mm}}
    - {x: 17 mm, y: 5 mm, radius: {min: 0.3 mm, max: 3 mm}}
goals:
  - {require: coupling.0.1, equals: 0.04, within: 1.0e-6}
  - {require: coupling.1.2, equals: 0.025, within: 1.0e-6}
  - {require: coupling.0.2, equals: 0, within: 0.001}
