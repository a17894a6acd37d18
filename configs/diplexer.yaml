# A three-port from your own scikit-rf function, with limits on the flatness of its loss and of its delay.
# The start is a pair of singly terminated Butterworth ladders that cross over at 1.3 GHz.
name: Diplexer from a scikit-rf function
device:
  kind: python
  function: lc_diplexer.py:diplexer
  inputs:
    q: 60
    low_l1: {min: 4 nH, max: 16 nH, start: 9.4 nH}
    low_c2: {min: 1.5 pF, max: 7 pF, start: 3.9 pF}
    low_l3: {min: 3 nH, max: 16 nH, start: 6.6 nH}
    low_c4: {min: 0.4 pF, max: 4 pF, start: 0.94 pF}
    high_c1: {min: 0.7 pF, max: 4 pF, start: 1.6 pF}
    high_l2: {min: 2 nH, max: 8 nH, start: 3.9 nH}
    high_c3: {min: 0.8 pF, max: 5 pF, start: 2.3 pF}
    high_l4: {min: 4 nH, max: 25 nH, start: 16 nH}
sweep: {start: 0.3 GHz, stop: 2.7 GHz, points: 241}
goals:
  - {name: Low band loss, require: s21_db, band: [0.7 GHz, 0.96 GHz], at_least: -0.6 dB}
  - {name: Low band flatness, require: s21_db, band: [0.7 GHz, 0.96 GHz], ripple: 0.25 dB}
  - {name: High band loss, require: s31_db, band: [1.71 GHz, 2.17 GHz], at_least: -0.6 dB}
  - {name: High band delay, require: s31_delay, band: [1.71 GHz, 2.17 GHz], ripple: 0.25 ns}
  - {name: Low band isolation, require: s32_db, band: [0.7 GHz, 0.96 GHz], at_most: -18 dB}
  - {name: High band isolation, require: s32_db, band: [1.71 GHz, 2.17 GHz], at_most: -18 dB}
  - {name: Low band match, require: return_loss, band: [0.7 GHz, 0.96 GHz], at_least: 18 dB}
  - {name: High band match, require: return_loss, band: [1.71 GHz, 2.17 GHz], at_least: 18 dB}
