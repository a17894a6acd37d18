# An E-band filter etched from 0.1 mm foil. The strip's `width` is the foil's gauge, so wavefit chooses the order,
# the septa's lengths and the gaps between them.
name: E-band septum filter
device:
  kind: waveguide_obstacles
  guide: {name: WR-12, conductivity: 3e7 S/m}
  synthesize:
    obstacle: {type: strip, width: 0.1 mm}
resolution: 0.005 mm
goals:
  - {require: return_loss, band: [71 GHz, 76 GHz], at_least: 16 dB}
  - {require: insertion_loss, band: [71 GHz, 76 GHz], at_most: 0.8 dB}
  - {require: insertion_loss, band: [81 GHz, 86 GHz], at_least: 50 dB}
