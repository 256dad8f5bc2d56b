title: Time to recover an FFHQ image from 1-bit measurements
note: >-
  We read the published seconds as per image. The paper's caption says "for reconstructing 10
  images", but its text says that they are averaged, and ten images in 1.96 s would take
  99 TFLOP/s of its network, more than an RTX 4090's float32 peak of 83.
settings: {dataset: ffhq, measurement: one_bit}
columns: [seconds]
digits: 3
rows:
  - {label: DPS-N (literal), published: DPS-N, method: dps_n, method.quantizer_gradient: literal}
  - {label: DPS-N (probit), method: dps_n}
  - {label: DPS-L, method: dps_l}
  - {label: DAPS-N (literal), published: DAPS-N, method: daps_n, method.quantizer_gradient: literal}
  - {label: DAPS-N (probit), method: daps_n}
  - {label: DAPS-L, method: daps_l}
  - {label: SIM-DMS, method: sim_dms}
  - {label: SIM-DMIS, method: sim_dmis}
  - {label: SIM-AMP (ours), method: sim_amp}
