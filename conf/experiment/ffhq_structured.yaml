title: FFHQ at 256x256, 1-bit measurements through a structured operator
note: >-
  The samplers have 100 network evaluations, where the paper gives them 1000 or more. Random signs,
  an orthogonal transform and subsampling stand in for the paper's Gaussian matrix.
settings: {dataset: ffhq, measurement: one_bit, operator: structured}
published: ffhq_one_bit
tune: true
reference: SIM-DMIS
rows:
  - {label: BIHT, method: biht}
  - {label: Total variation, method: tv}
  - {label: QCS-SGM, method: qcs_sgm, paper_model: ncsnpp_ffhq, method.levels: 100, method.steps_per_level: 1}
  - {label: PnP-OneBit, method: pnp_one_bit, method.ddim_steps: 1, method.langevin_steps: 40}
  - {label: DPS-N (literal), published: DPS-N, method: dps_n, method.nfe: 100, <<: &literal {method.quantizer_gradient: literal, tuning: false}}
  # Unlike step, one_bit_step carries over from one size to another.
  - {label: DPS-N (probit), method: dps_n, <<: &dps {method.nfe: 100, tuning: {method._search_.step: null, method._search_.one_bit_step: [0.1, 100.0]}}}
  - {label: DPS-L, method: dps_l, <<: *dps}
  - {label: DAPS-N (literal), published: DAPS-N, method: daps_n, <<: [*literal, &daps {method.levels: 50, method.ode_steps: 2, method.langevin_steps: 40}]}
  - {label: DAPS-N (probit), method: daps_n, <<: *daps}
  - {label: DAPS-L, method: daps_l, <<: *daps}
  - {label: RED-diff, method: red_diff}
  - {label: DiffPIR, method: diffpir}
  - {label: SIM-DMS, method: sim_dms}
  - {label: SIM-DMFIS, method: sim_dmfis}
  - {label: SIM-DMIS, method: sim_dmis}
  - {label: One call, method: one_call}
  - {label: SIM-AMP (ours), method: sim_amp}
