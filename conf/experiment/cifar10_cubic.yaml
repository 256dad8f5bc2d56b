title: CIFAR-10, cubic measurements
settings: {dataset: cifar10, measurement: cubic}
m: [500, 1000]
reference: SIM-DMIS
rows:
  - {label: OneShot, method: oneshot}
  - {label: SIM-DMS, method: sim_dms}
  - {label: SIM-DMIS, method: sim_dmis}
  - {label: One call, method: one_call}
  - {label: SIM-AMP (ours), method: sim_amp}
