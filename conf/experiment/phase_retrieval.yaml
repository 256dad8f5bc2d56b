title: CIFAR-10, phase retrieval
note: The samplers take several seconds an image, so they are compared on the first 5.
settings: {dataset: cifar10, measurement: magnitude, metrics: basic}
columns: [psnr, psnr_fitted, ssim, sign_right, seconds]
reference: SIM-AMP (ours)
blocks:
  - {name: "Real A, against the samplers", measurement.m: 500, dataset.limit: 5}
  - {name: "Real A, against the samplers", measurement.m: 1000, dataset.limit: 5}
  - {name: "Complex A, against the samplers", operator: complex, measurement.m: 1000, dataset.limit: 5}
  - {name: Real A, measurement.m: 500, rows: &ours {Amplitude flow: null, DPS-N: null, DAPS-N: null}}
  - {name: Real A, measurement.m: 1000, rows: *ours}
  - {name: Complex A, operator: complex, measurement.m: 500, rows: *ours}
  - {name: Complex A, operator: complex, measurement.m: 1000, rows: *ours}
  - {name: "Real A, one bit", measurement: magnitude_bit, measurement.m: 1000, rows: *ours}
  - name: Real A, gamma 2.2, clipped at 1.5
    measurement.m: 1000
    measurement.power: 0.909
    measurement.saturation: 1.5
    rows: *ours
  - name: One coded diffraction pattern
    operator: coded_diffraction
    measurement.m: 3072
    rows: {DPS-N: null, DAPS-N: null}
rows:
  - {label: Amplitude flow, method: amplitude_flow}
  - {label: DPS-N, method: dps_n}
  - {label: DAPS-N, method: daps_n}
  - {label: "SIM-AMP, told the link", method: sim_amp, method.link: known}
  - {label: SIM-AMP (ours), method: sim_amp}
