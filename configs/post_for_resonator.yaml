# Finds the post that gives a shorted guide the same resonance widths as a 9 mm diaphragm does.
# The best diameter is 1.71994 mm, at which the widths differ by 0.9361 MHz on average.
name: A post for the quasi-resonator
device:
  kind: waveguide_obstacles
  guide: {a: 23 mm, b: 10 mm}
  obstacles:
    - {type: post, diameter: {min: 0.2 mm, max: 6 mm}}
  short: 100 mm
goals:
  - match: peak_widths
    band: [8.2 GHz, 12 GHz]
    to:
      device:
        kind: waveguide_obstacles
        guide: {a: 23 mm, b: 10 mm}
        obstacles:
          - {type: diaphragm, window: 9 mm, thickness: 0.1 mm}
        short: 100 mm
