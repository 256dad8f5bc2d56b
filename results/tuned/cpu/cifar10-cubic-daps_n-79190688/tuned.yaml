method:
  step: 2.0
  tau: 1.0
