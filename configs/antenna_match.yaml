# Two posts match an antenna whose own return loss is 8 dB. The data in antenna.csv are computed, not measured:
# they are the series resonator z = 0.45 (1 + 4j (f/f0 - f0/f)) with f0 = 9.4 GHz, normalised to the guide.
name: Posts that match an antenna
device:
  kind: waveguide_obstacles
  guide: WR-90
  obstacles:
    - {type: post, diameter: 1.5 mm, offset: {min: 0 mm, max: 10 mm}, z: {min: -32 mm, max: -8 mm}}
    - {type: post, diameter: 1.5 mm, offset: {min: 0 mm, max: 10 mm}}
  load: {csv: antenna.csv}
  load_distance: {min: 15 mm, max: 40 mm}
goals:
  - {require: return_loss, band: [9.25 GHz, 9.55 GHz], at_least: 22 dB}
