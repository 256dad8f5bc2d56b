title: PSNR against m on CIFAR-10, 1-bit (not in the paper)
settings: {dataset: cifar10, measurement: one_bit}
m: [125, 250, 500, 1000, 2000, 4000]
figure: psnr_against_m
reference: SIM-DMIS
rows:
  - {label: SIM-DMS, method: sim_dms}
  - {label: SIM-DMIS, method: sim_dmis}
  - {label: One call, method: one_call}
  - {label: SIM-AMP (ours), method: sim_amp}
