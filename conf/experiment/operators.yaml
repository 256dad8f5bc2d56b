title: Instruments with structure (not in the paper)
note: Grey pictures. TV's weight is the best of 3, 12 and 48 on other photographs.
settings: {dataset: imagenet, measurement: linear, measurement.sigma: 0.02, metrics: basic}
columns: [psnr, psnr_fitted, ssim]
reference: SIM-PnP (ours)
profiles:
  cpu: {dataset.limit: 5, dataset.size: 64, dataset.channels: 1, dataset.rate: 0.25}
  paper: {model: compact, dataset.limit: 100, dataset.size: 64, dataset.channels: 1, dataset.rate: 0.25}
blocks:
  - {name: "Hadamard, linear", operator: hadamard, measurement: linear}
  - {name: "Hadamard, saturating", operator: hadamard, measurement: tanh}
  - {name: "Hadamard, 1-bit", operator: hadamard, measurement: one_bit}
  - {name: "Speckle, linear", operator: speckle, measurement: linear}
  - {name: "Speckle, saturating", operator: speckle, measurement: tanh}
  - {name: "Speckle, 1-bit", operator: speckle, measurement: one_bit}
  - {name: "Blur, linear", operator: blur, measurement: linear}
  - {name: "Blur, saturating", operator: blur, measurement: tanh}
  - {name: "Blur, 1-bit", operator: blur, measurement: one_bit}
  - {name: "Radon, linear", operator: radon, measurement: linear}
  - {name: "Radon, saturating", operator: radon, measurement: tanh}
  - {name: "Radon, 1-bit", operator: radon, measurement: one_bit}
  - {name: "Mask, linear", operator: mask, measurement: linear}
  - {name: "Mask, saturating", operator: mask, measurement: tanh}
  - {name: "Mask, 1-bit", operator: mask, measurement: one_bit}
rows:
  - {label: "TV, told the link", method: tv}
  - {label: "SIM-PnP, told the link", method: sim_pnp, method.knows_link: true}
  - {label: SIM-PnP (ours), method: sim_pnp}
