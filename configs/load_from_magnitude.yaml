# Finds a load's complex impedance from |S11| alone. A post in front of the load makes a resonator, in which the
# load's phase sets where the dips lie, and its magnitude how deep they are. The target trace here is computed,
# for a load of 0.2 + 0.6j.
name: A load from the magnitude of S11
device:
  kind: waveguide_obstacles
  guide: &guide {a: 23 mm, b: 10 mm, conductivity: 5.8e7 S/m}
  obstacles: &post
    - {type: post, diameter: 1.5 mm}
  load: {impedance: {min: 0, max: 3}, reactance: {min: -3, max: 3}}
  load_distance: 100 mm
goals:
  - match: s11
    compare: magnitude
    band: [8.2 GHz, 12 GHz]
    to:
      device:
        kind: waveguide_obstacles
        guide: *guide
        obstacles: *post
        load: {impedance: 0.2, reactance: 0.6}
        load_distance: 100 mm
