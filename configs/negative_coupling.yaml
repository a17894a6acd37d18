# An air hole near the wall, between close conductors, makes the coupling negative: k = -0.02 at 10.5 ohm.
name: Negative coupling by an air hole
variables:
  s: {min: 2.2 mm, max: 16 mm}
device:
  kind: shielded_line
  width: 20 mm
  height: 10 mm
  eps_r: 100
  clearance: 0.2 mm
  conductors:
    - {x: 10 mm - s/2, y: 5 mm, radius: 1 mm}
    - {x: 10 mm + s/2, y: 5 mm, radius: 1 mm}
  holes:
    - {x: 10 mm, y: {min: 5 mm, max: 9 mm}, radius: {min: 0.3 mm, max: 3 mm}}
goals:
  - {require: k, equals: -0.02, within: 1.0e-6}
  - {require: z_mean, equals: 10.5 ohm, within: 0.001 ohm}
