method:
  step: 1.63
