title: FFHQ, 1-bit measurements
settings: {dataset: ffhq, measurement: one_bit}
figure: psnr_against_nfe
reference: SIM-DMIS
rows:
  - {label: QCS-SGM, method: qcs_sgm, paper_model: ncsnpp_ffhq}
  - {label: DPS-N (literal), published: DPS-N, method: dps_n, method.quantizer_gradient: literal}
  - {label: DPS-N (probit), method: dps_n}
  - {label: DPS-L, method: dps_l}
  - {label: DAPS-N (literal), published: DAPS-N, method: daps_n, method.quantizer_gradient: literal}
  - {label: DAPS-N (probit), method: daps_n}
  - {label: DAPS-L, method: daps_l}
  - {label: PnP-OneBit, method: pnp_one_bit}
  - {label: SIM-DMS, method: sim_dms}
  - {label: SIM-DMFIS, method: sim_dmfis}
  - {label: SIM-DMIS, method: sim_dmis}
  - {label: One call, method: one_call}
  - {label: SIM-AMP (ours), method: sim_amp}
