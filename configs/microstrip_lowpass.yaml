# A harmonic filter for 2.4 GHz on a low-loss laminate. wavefit chooses the number and lengths of sections.
name: Microstrip low-pass
device:
  kind: microstrip_line
  substrate: {height: 0.508 mm, eps_r: 3.66, tan_delta: 0.0037}
  conductivity: 5.8e7 S/m
  synthesize:
    low: {width: 5 mm}
    high: {width: 0.15 mm}
goals:
  - {require: return_loss, band: [0 GHz, 2.5 GHz], at_least: 18 dB}
  - {require: insertion_loss, band: [0 GHz, 2.5 GHz], at_most: 0.6 dB}
  - {require: insertion_loss, band: [4.8 GHz, 7.5 GHz], at_least: 28 dB}
