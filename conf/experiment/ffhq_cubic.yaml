title: FFHQ, cubic measurements
settings: {dataset: ffhq, measurement: cubic}
reference: SIM-DMIS
rows:
  - {label: DPS-N, method: dps_n}
  - {label: SIM-DMS, method: sim_dms}
  - {label: SIM-DMIS, method: sim_dmis}
  - {label: One call, method: one_call}
  - {label: SIM-AMP (ours), method: sim_amp}
