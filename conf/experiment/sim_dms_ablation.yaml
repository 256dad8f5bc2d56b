title: SIM-DMS on CIFAR-10, 1-bit; the constant that is not named is 55
settings: {dataset: cifar10, measurement: one_bit, measurement.m: 500, method: sim_dms}
note: One call has no constants, and so differs from the other rows in its gain too.
digits: 3
reference: C_s=55 (paper's grid)
tuning: false # it is about these very settings
rows:
  - {label: "C_s={}", method.c_s: [50, 52, 55, 58, 60], method.c_s_prime: 55}
  - {label: "C_s'={}", method.c_s: 55, method.c_s_prime: [50, 52, 55, 58, 60]}
  - {label: "NFE={}", method.c_s: 55, method.c_s_prime: 55, method.nfe: [1, 2, 5, 10, 20, 50, 80, 100]}
  - {label: "C_s={} (paper's grid)", published: "C_s={}", solver.start: grid, method.c_s: [50, 52, 55, 58, 60], method.c_s_prime: 55}
  - {label: "C_s'={} (paper's grid)", published: "C_s'={}", solver.start: grid, method.c_s: 55, method.c_s_prime: [50, 52, 55, 58, 60]}
  - {label: "NFE={} (paper's grid)", published: "NFE={}", solver.start: grid, method.c_s: 55, method.c_s_prime: 55, method.nfe: [20, 50, 80, 100]}
  - {label: One call, method: one_call}
