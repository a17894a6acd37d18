# wavefit chooses the fewest layers that match an empty guide to an alumina-filled one over the whole X band.
name: A match with its layers chosen
device:
  kind: layer_stack
  guide: WR-90
  load: {eps_r: 9.8}
  synthesize:
    materials: [air, ptfe, quartz, {eps_r: 6}]
    max_layers: 8
    min_thickness: 0.3 mm
resolution: 0.05 mm
goals:
  - {require: return_loss, band: [8.2 GHz, 12.4 GHz], at_least: 24 dB}
  - {require: length, at_most: 25 mm}
