method:
  step: 2.0
  tau: 0.002
