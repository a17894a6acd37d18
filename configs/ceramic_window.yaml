# A pressure window: an alumina plate clamped between two irises, whose inductance cancels its capacitance.
name: X-band ceramic window
variables:
  window: {min: 6 mm, max: 20 mm}
  plate: 0.635 mm
device:
  kind: waveguide_obstacles
  guide: {name: WR-90, conductivity: 5.8e7 S/m}
  obstacles:
    - {type: diaphragm, window: window, thickness: 1 mm, z: -plate/2 - 0.5 mm}
    - {type: slab, material: alumina, thickness: plate}
    - {type: diaphragm, window: window, thickness: 1 mm, z: plate/2 + 0.5 mm}
goals:
  - {require: return_loss, band: [9.2 GHz, 9.6 GHz], at_least: 20 dB}
  - {require: insertion_loss, band: [9.2 GHz, 9.6 GHz], at_most: 0.1 dB}
