title: Instruments with structure (not in the paper)
note: Grey pictures. TV's weight is the best of three or four between 0.5 and 12 on two other photographs.
settings: {dataset: imagenet, measurement: linear, measurement.sigma: 0.02, metrics: basic}
columns: [psnr, psnr_fitted, ssim]
reference: SIM-PnP (ours)
profiles:
  cpu: {dataset.limit: 4, dataset.size: 64, dataset.channels: 1, dataset.rate: 0.25}
  paper: {model: compact, dataset.limit: 100, dataset.size: 64, dataset.channels: 1, dataset.rate: 0.25}
blocks:
  - {name: "Hadamard, linear", operator: hadamard, measurement: linear}
  - {name: "Hadamard, saturating", operator: hadamard, measurement: tanh, rows: {TV: {method.weight: 1.5}}}
  - {name: "Hadamard, 1-bit", operator: hadamard, measurement: one_bit, rows: {TV: {method.weight: 0.5}}}
  - {name: "Speckle, linear", operator: speckle, measurement: linear}
  - {name: "Speckle, saturating", operator: speckle, measurement: tanh}
  - {name: "Speckle, 1-bit", operator: speckle, measurement: one_bit, rows: {TV: {method.weight: 1.5}}}
  - {name: "Blur, linear", operator: blur, measurement: linear, rows: {TV: {method.weight: 12.0}}}
  - {name: "Blur, saturating", operator: blur, measurement: tanh}
  - {name: "Blur, 1-bit", operator: blur, measurement: one_bit, rows: {TV: {method.weight: 0.5}}}
  - {name: "Radon, linear", operator: radon, measurement: linear, rows: {TV: {method.weight: 12.0}}}
  - {name: "Radon, saturating", operator: radon, measurement: tanh}
  - {name: "Radon, 1-bit", operator: radon, measurement: one_bit, rows: {TV: {method.weight: 0.5}}}
  - {name: "Mask, linear", operator: mask, measurement: linear}
  - {name: "Mask, saturating", operator: mask, measurement: tanh}
  - {name: "Mask, 1-bit", operator: mask, measurement: one_bit, rows: {TV: {method.weight: 1.5}}}
rows:
  - {label: TV, method: tv, method.weight: 4.0}
  - {label: "SIM-PnP, told the link", method: sim_pnp, method.knows_link: true}
  - {label: SIM-PnP (ours), method: sim_pnp}
