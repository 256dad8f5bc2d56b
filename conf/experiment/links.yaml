title: SIM-AMP on CIFAR-10, against the same solver told the link (not in the paper)
settings: {dataset: cifar10, measurement: cubic}
columns: [psnr, psnr_fitted, ssim, lpips]
reference: SIM-AMP (ours)
blocks:
  - {name: Linear, measurement: linear, measurement.m: 1000}
  - {name: Saturating, measurement: tanh, measurement.m: 1000}
  - {name: 1-bit, measurement: one_bit, measurement.m: 1000, rows: {"SIM-AMP, ranks only": null}}
  - {name: Cubic, measurement.m: 1000}
  - {name: Cubic, measurement.m: 500}
  - {name: Cubic, measurement.m: 250}
rows:
  - {label: "SIM-AMP, ranks only", method: sim_amp, method.fit_link: false}
  - {label: SIM-AMP (ours), method: sim_amp}
  - {label: "SIM-AMP, told the link", method: sim_amp, method.link: known}
