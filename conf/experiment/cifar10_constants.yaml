title: CIFAR-10, 1-bit measurements, at the paper's constants and the automatic ones
note: The paper's constants are C_s=55 and C_s'=50, at which its ablation gives the figures of its main table.
settings: {dataset: cifar10, measurement: one_bit}
m: [500]
reference: SIM-DMIS, paper's constants and grid
tuning: false # it is about these very settings
rows:
  - {label: "SIM-DMS, automatic", method: sim_dms}
  - {label: "SIM-DMIS, automatic", method: sim_dmis}
  - {label: "SIM-DMS, paper's constants", method: sim_dms, <<: &paper {method.c_s: 55, method.c_s_prime: 50}}
  - {label: "SIM-DMIS, paper's constants", method: sim_dmis, <<: *paper}
  - {label: "SIM-DMS, paper's constants and grid", published: SIM-DMS, method: sim_dms, <<: *paper, solver.start: grid}
  - {label: "SIM-DMIS, paper's constants and grid", published: SIM-DMIS, method: sim_dmis, <<: *paper, solver.start: grid}
