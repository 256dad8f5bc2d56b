title: Tuned methods on CIFAR-10
note: The samplers have 100 network evaluations.
settings: {dataset: cifar10, measurement: one_bit, measurement.m: 1000, seeds: 3}
tune: true
reference: SIM-AMP (ours)
blocks:
  - {name: 1-bit}
  - {name: Cubic, measurement: cubic, rows: {BIHT: null, QCS-SGM: null, PnP-OneBit: null}}
rows:
  - {label: BIHT, method: biht}
  - {label: Total variation, method: tv}
  - {label: OneShot, method: oneshot}
  - {label: QCS-SGM, method: qcs_sgm, method.levels: 100, method.steps_per_level: 1}
  - {label: PnP-OneBit, method: pnp_one_bit, method.ddim_steps: 1, method.langevin_steps: 40}
  - {label: DPS-N, method: dps_n, method.nfe: 100}
  - {label: DPS-L, method: dps_l, method.nfe: 100}
  - {label: DAPS-N, method: daps_n, <<: &daps {method.levels: 50, method.ode_steps: 2, method.langevin_steps: 40}}
  - {label: DAPS-L, method: daps_l, <<: *daps}
  - {label: RED-diff, method: red_diff}
  - {label: DiffPIR, method: diffpir}
  - {label: "DiffPIR, mean of 4", method: diffpir, samples: 4, tuning: {samples: 1}}
  - {label: SIM-DMS, method: sim_dms}
  - {label: SIM-DMFIS, method: sim_dmfis}
  - {label: SIM-DMIS, method: sim_dmis}
  - {label: One call, method: one_call}
  - {label: SIM-PnP (ours), method: sim_pnp}
  - {label: SIM-AMP (ours), method: sim_amp}
