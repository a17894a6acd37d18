# The post that gives a shorted guide the peak widths of a 9 mm diaphragm.
# Optimum: diameter 1.71994 mm, mean difference 0.9361 MHz.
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
