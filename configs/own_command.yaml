# Your own solver, as a program that writes a Touchstone file. A shorted stub matches a load of 120 + j60 ohm.
name: Stub match from a command
device:
  kind: command
  command: ["{python}", stub_solver.py, "{distance:mm}", "{stub:mm}"]
  output: stub.s1p
  timeout: 30 s
  inputs:
    distance: {min: 0 mm, max: 60 mm}
    stub: {min: 2 mm, max: 60 mm}
goals:
  - {require: vswr, band: [2.37 GHz, 2.43 GHz], at_most: 1.15}
