# The paper's CIFAR-10 tables with its own checkpoint: about nine hours of one core.
paper_models: true
all: [cifar10_one_bit, cifar10_cubic, cifar10_constants, sim_dms_ablation, sim_dmis_ablation]
# For the time estimate only: that network on two cores of a 2 GHz x86 processor.
operations_per_pixel: 11800000
seconds_per_megapixel: 180
seconds_per_billion_entries: 0.1
datasets:
  cifar10: {folder: cifar10/test, blocks: [{batch_size: 10}]} # larger batches fall out of the cache
tables:
  cifar10_one_bit:
    - {only: [sim_dmis, one_call, sim_amp], rows: &exact {"SIM-DMS (paper's grid)": null, "SIM-DMIS (paper's grid)": null}}
    - {dataset.limit: 20, m: [500], only: sim_dm}
    - {dataset.limit: 20, m: [1000], only: sim_dm, rows: *exact}
    - {dataset.limit: 6, rows: {<<: *exact, SIM-DMS: null, PnP-OneBit: null}}
  cifar10_cubic:
    - {rows: {SIM-DMS: null}}
    - {dataset.limit: 20, only: sim_dm}
  cifar10_constants: [{dataset.limit: 20}]
  # The paper's ablations on its grid, and from t* exactly only the shorter runs.
  sim_dms_ablation: [{dataset.limit: 20, rows: {<<: &on_grid {"C_s={}": null, "C_s'={}": null}, "NFE={}": {method.nfe: [1, 2, 5, 10, 20, 50]}}}]
  sim_dmis_ablation: [{dataset.limit: 20, rows: {<<: *on_grid, "NFE={}": {method.nfe: [2, 5, 10, 20, 50]}}}]
