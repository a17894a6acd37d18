# One liquid-cooled ferrite resonator, which its bias field tunes from 9.4 to 9.7 GHz. The search sets the plate,
# the coolant gap, the air gaps that couple it to the feeds, and both bias fields. Every limit can be met.
name: Cooled ferrite resonator
variables:
  air: {min: 0.5 mm, max: 5 mm}
  gap: {min: 0.3 mm, max: 1.5 mm}
states:
  low: {centre: 9.4 GHz, field: {min: 0 kA/m, max: 115 kA/m}}
  high: {centre: 9.7 GHz, field: {min: 0 kA/m, max: 115 kA/m}}
device:
  kind: ferrite_filter
  feed: WR-90
  section_width: 8.5 mm
  power: 300 W
  layers:
    - &air {thickness: air, eps_r: 1}
    - &wall {thickness: 0.6 mm, eps_r: 3.8, tan_delta: 1.0e-4}
    - &channel
      thickness: gap
      eps_r: 2.1
      tan_delta: 1.0e-3
      coolant:
        density: 790 kg/m^3
        heat_capacity: 2200 J/(kg*K)
        thermal_conductivity: 0.14 W/(m*K)
        viscosity: 4 mPa*s
        flow: 1.5 L/min
    - thickness: {min: 0.5 mm, max: 2 mm}
      eps_r: 15
      tan_delta: 2.0e-4
      ferrite: {ms: 1750 G, linewidth: 30 Oe, internal_field: field, thermal_conductivity: 6.3 W/(m*K)}
    - *channel
    - *wall
    - *air
goals:
  - {require: vswr, band: &passband [0.997*centre, 1.003*centre], at_most: 1.5}
  - {require: insertion_loss, band: *passband, at_most: 1 dB}
  - {require: insertion_loss, at: [0.9*centre, 1.1*centre], at_least: 13 dB}
  - {require: temperature_rise, band: *passband, at_most: 60 K}
  - {require: pressure_drop, at_most: 20 kPa}
