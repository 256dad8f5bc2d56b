title: PSNR against cost on CIFAR-10
note: >-
  Rows of more than 100 evaluations take the settings that were tuned at 100, but for DPS, which
  takes the automatic step that was chosen for 1000.
settings: {dataset: cifar10, measurement: one_bit, measurement.m: 1000}
columns: [psnr, ssim, lpips, seconds]
figure: [psnr_against_nfe, psnr_against_seconds]
tune: true
reference: SIM-AMP (ours), at most 20
blocks:
  - {name: 1-bit}
  - name: Cubic
    measurement: cubic
    rows: {BIHT: null, "QCS-SGM, {}": null, "QCS-SGM, 1000": null, "PnP-OneBit, 10": null, "PnP-OneBit, 30": null, "PnP-OneBit, 100": null, "PnP-OneBit, 1000": null}
rows:
  - {label: BIHT, method: biht}
  - {label: Total variation, method: tv}
  - {label: "QCS-SGM, {}", method: qcs_sgm, method.levels: [2, 10, 30, 100], method.steps_per_level: 1}
  - {label: "QCS-SGM, 1000", curve: QCS-SGM, method: qcs_sgm, method.levels: 200, tuning: {method.levels: 100, method.steps_per_level: 1}}
  - {label: "PnP-OneBit, 10", <<: &pnp {curve: PnP-OneBit, method: pnp_one_bit, method.ddim_steps: 1, method.langevin_steps: 40}, method.rounds: 10, method.decay: 0.5}
  - {label: "PnP-OneBit, 30", <<: *pnp, method.rounds: 30, method.decay: 0.75}
  - {label: "PnP-OneBit, 100", <<: *pnp}
  - {label: "PnP-OneBit, 1000", <<: *pnp, method.rounds: 1000, method.decay: 0.99, tuning: {method.rounds: 100, method.decay: 0.9}}
  - {label: "DPS-N, {}", method: dps_n, method.nfe: [2, 10, 30, 100]}
  - {label: "DPS-N, 1000", curve: DPS-N, method: dps_n, tuning: false}
  - {label: "DPS-L, {}", method: dps_l, method.nfe: [2, 10, 30, 100]}
  - {label: "DPS-L, 1000", curve: DPS-L, method: dps_l, tuning: false}
  - {label: "DAPS-N, {} levels", curve: DAPS-N, method: daps_n, method.levels: [2, 5, 15, 50], <<: &daps {method.ode_steps: 2, method.langevin_steps: 40}}
  - {label: "DAPS-N, 200 levels", curve: DAPS-N, method: daps_n, tuning: {method.levels: 50, <<: *daps}}
  - {label: "DAPS-L, {} levels", curve: DAPS-L, method: daps_l, method.levels: [2, 5, 15, 50], <<: *daps}
  - {label: "DAPS-L, 200 levels", curve: DAPS-L, method: daps_l, tuning: {method.levels: 50, <<: *daps}}
  - {label: "RED-diff, {}", method: red_diff, method.nfe: [2, 10, 30, 100]}
  - {label: "RED-diff, 1000", curve: RED-diff, method: red_diff, <<: &long {method.nfe: 1000, tuning: {method.nfe: 100}}}
  - {label: "DiffPIR, {}", method: diffpir, method.nfe: [2, 10, 30, 100]}
  - {label: "DiffPIR, 1000", curve: DiffPIR, method: diffpir, <<: *long}
  - {label: "SIM-DMS, {}", method: sim_dms, method.nfe: [1, 10, 100]}
  - {label: "SIM-DMS, 1000", curve: SIM-DMS, method: sim_dms, <<: *long}
  - {label: "SIM-DMIS, {}", method: sim_dmis, method.nfe: [2, 10, 100]}
  - {label: "SIM-DMIS, 1000", curve: SIM-DMIS, method: sim_dmis, <<: *long}
  - {label: "SIM-AMP (ours), at most {}", curve: SIM-AMP (ours), method: sim_amp, method.nfe: [3, 6, 10, 20]}
