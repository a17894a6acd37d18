# A filter to a usual data sheet: it must hold outdoors, keep its delay flat and carry its power.
# The lengths are those at 20 °C.
name: Ku-band transmit filter, outdoors
device:
  kind: waveguide_obstacles
  guide: {name: WR-75, metal: aluminium, plating: silver}
  synthesize:
    obstacle: {type: diaphragm, thickness: 1 mm, corner_radius: 1.5 mm}
temperature: {range: [-40 °C, 85 °C]}
resolution: 0.01 mm
housing: {flange: UBR120}
goals:
  - {require: return_loss, band: &passband [14 GHz, 14.5 GHz], at_least: 20 dB}
  - {require: insertion_loss, band: *passband, at_most: 0.25 dB}
  - {require: insertion_loss, band: [10.7 GHz, 12.75 GHz], at_least: 60 dB}
  - {require: group_delay, band: *passband, ripple: 1 ns}
  - {require: breakdown_power, band: *passband, at_least: 10 kW}
