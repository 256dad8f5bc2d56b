title: SIM-DMS over C_s and C_s' on CIFAR-10, 1-bit (not in the paper)
settings: {dataset: cifar10, measurement: one_bit, measurement.m: 500, method: sim_dms}
figure: constants_heat_map
tuning: false # it is about these very settings
rows:
  - {label: "C_s={}, C_s'={}", method.c_s: [35, 45, 55, 65], method.c_s_prime: [25, 35, 45, 55]}
