# Your own solver, as a Python function. An LC match from 50 to 200 ohm comes out near 13.8 nH and 1.38 pF.
name: LC match from a Python function
device:
  kind: python
  function: lc_match.py:reflection
  inputs:
    inductance: {min: 1 nH, max: 40 nH}
    capacitance: {min: 0.1 pF, max: 5 pF}
    load: 200 ohm
goals:
  - {minimize: s11, reduce: max, band: [0.95 GHz, 1.05 GHz]}
