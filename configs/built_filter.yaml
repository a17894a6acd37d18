# Diagnoses a built filter. There is no real one here: the script simulates its two "measured" sweeps.
#   python simulate_build.py built_filter.yaml
#   wavefit diagnose built_filter.yaml built.s2p
#   wavefit diagnose built_filter.yaml reworked.s2p --against built.s2p
# The first finds the script's three errors, such as window 2, which is 60 micrometres too narrow.
name: Ku-band filter to diagnose
device:
  kind: waveguide_obstacles
  guide: {name: WR-75, metal: copper}
  obstacles:
    - {type: diaphragm, thickness: 1 mm, corner_radius: 1.5 mm, window: 8.06 mm, z: 0 mm}
    - {type: diaphragm, thickness: 1 mm, corner_radius: 1.5 mm, window: 5.02 mm, z: 11.53 mm}
    - {type: diaphragm, thickness: 1 mm, corner_radius: 1.5 mm, window: 4.57 mm, z: 24.22 mm}
    - {type: diaphragm, thickness: 1 mm, corner_radius: 1.5 mm, window: 5.02 mm, z: 36.91 mm}
    - {type: diaphragm, thickness: 1 mm, corner_radius: 1.5 mm, window: 8.06 mm, z: 48.44 mm}
goals:
  - {require: return_loss, band: [14 GHz, 14.5 GHz], at_least: 20 dB}
  - {require: insertion_loss, band: [10.7 GHz, 12.75 GHz], at_least: 60 dB}
