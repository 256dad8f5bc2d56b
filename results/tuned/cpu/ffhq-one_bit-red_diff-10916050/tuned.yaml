method:
  weight: 0.419
  rate: 0.376
