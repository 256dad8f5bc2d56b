title: FFHQ, 1-bit measurements, on the paper's time grid and from t* exactly
note: The paper reports its largest lead of SIM-DMIS over SIM-DMS here, 2.73 dB. It gives no C_s or C_s' for FFHQ, so these are automatic.
settings: {dataset: ffhq, measurement: one_bit}
columns: [psnr, psnr_fitted, ssim, lpips]
reference: SIM-DMIS (paper's grid)
tuning: false # it is about these very settings
rows:
  - {label: SIM-DMS, method: sim_dms}
  - {label: SIM-DMIS, method: sim_dmis}
  - {label: SIM-DMS (paper's grid), method: sim_dms, solver.start: grid}
  - {label: SIM-DMIS (paper's grid), method: sim_dmis, solver.start: grid}
