# Your own solver, where it returns only numbers. A patch antenna meets five limits in about ten solves.
name: Patch antenna from a model of five numbers
device:
  kind: python
  function: patch_model.py:patch_figures
  inputs:
    length: {min: 25 mm, max: 50 mm, start: 36 mm}
    width: {min: 25 mm, max: 70 mm, start: 42 mm}
    height: {min: 0.5 mm, max: 5 mm, start: 1.6 mm}
    inset: {min: 0 mm, max: 16 mm, start: 8 mm}
    eps: {min: 2, max: 4.5, start: 3}
goals:
  - {require: resonance, equals: 2.45 GHz, within: 10 MHz}
  - {require: resistance, equals: 50 ohm, within: 3 ohm}
  - {require: gain, at_least: 6.3}
  - {require: efficiency, at_least: 0.85}
  - {require: bandwidth, at_least: 0.022}
