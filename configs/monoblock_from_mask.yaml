# A ceramic filter for satellite navigation. wavefit chooses the order and lays out the block.
name: L1 monoblock filter
device:
  kind: monoblock_filter
  height: 4 mm
  eps_r: 37
  clearance: 0.2 mm
  synthesize: {conductor_radius: 0.5 mm}
goals:
  - {require: return_loss, band: [1559 MHz, 1610 MHz], at_least: 15 dB}
  - {require: insertion_loss, band: [1300 MHz, 1457 MHz], at_least: 30 dB}
  - {require: insertion_loss, band: [1712 MHz, 1850 MHz], at_least: 40 dB}
