# A slot in the shield gives two conductors in a uniform dielectric a negative coupling, here k = -0.015.
name: Coupling by a slot
device:
  kind: shielded_line
  width: 20 mm
  height: 10 mm
  eps_r: 37
  conductors:
    - {x: 5 mm, y: 5 mm, radius: 1 mm}
    - {x: 15 mm, y: 5 mm, radius: 1 mm}
  slots:
    - {wall: top, center: 10 mm, width: {min: 1 mm, max: 19 mm}}
goals:
  - {require: k, equals: -0.015, within: 1.0e-6}
