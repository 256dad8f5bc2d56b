title: CIFAR-10, 1-bit measurements
settings: {dataset: cifar10, measurement: one_bit}
m: [500, 1000]
reference: SIM-DMIS
rows:
  - {label: QCS-SGM, method: qcs_sgm}
  - {label: DPS-N (literal), published: DPS-N, method: dps_n, method.quantizer_gradient: literal}
  - {label: DPS-N (probit), method: dps_n}
  - {label: DPS-L, method: dps_l}
  - {label: PnP-OneBit, method: pnp_one_bit}
  - {label: SIM-DMS, method: sim_dms}
  - {label: SIM-DMIS, method: sim_dmis}
  - {label: SIM-DMS (paper's grid), method: sim_dms, solver.start: grid}
  - {label: SIM-DMIS (paper's grid), published: SIM-DMIS, method: sim_dmis, solver.start: grid}
  - {label: One call, method: one_call}
  - {label: SIM-AMP (ours), method: sim_amp}
