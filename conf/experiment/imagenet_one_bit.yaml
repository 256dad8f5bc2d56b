title: ImageNet, 1-bit measurements
settings: {dataset: imagenet, measurement: one_bit}
reference: SIM-DMIS
rows:
  - {label: DPS-N (literal), published: DPS-N, method: dps_n, method.quantizer_gradient: literal}
  - {label: DPS-N (probit), method: dps_n}
  - {label: DPS-L, method: dps_l}
  - {label: DAPS-N (literal), published: DAPS-N, method: daps_n, method.quantizer_gradient: literal, paper_model: adm_imagenet_uncond}
  - {label: DAPS-N (probit), method: daps_n, paper_model: adm_imagenet_uncond}
  - {label: DAPS-L, method: daps_l, paper_model: adm_imagenet_uncond}
  - {label: PnP-OneBit, method: pnp_one_bit}
  - {label: SIM-DMS, method: sim_dms}
  - {label: SIM-DMFIS, method: sim_dmfis}
  - {label: SIM-DMIS, method: sim_dmis}
  - {label: One call, method: one_call}
  - {label: SIM-AMP (ours), method: sim_amp}
