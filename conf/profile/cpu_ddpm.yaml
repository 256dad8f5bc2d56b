# The paper's CIFAR-10 tables with its own checkpoint: about four hours of one core.
paper_models: true
all: [cifar10_one_bit, cifar10_cubic, cifar10_constants]
# For the time estimate only: that network on two cores of a 2 GHz x86 processor.
operations_per_pixel: 11800000
seconds_per_megapixel: 180
seconds_per_billion_entries: 0.1
datasets:
  cifar10: {folder: cifar10/test, blocks: [{batch_size: 10}]} # larger batches fall out of the cache
tables:
  cifar10_one_bit:
    - {only: [sim_dmis, sim_amp], rows: &exact {"SIM-DMS (paper's grid)": null, "SIM-DMIS (paper's grid)": null}}
    - {dataset.limit: 20, m: [500], only: sim_dm}
    - {dataset.limit: 20, m: [1000], only: sim_dm, rows: *exact}
    - {dataset.limit: 6, m: [1000], rows: {<<: *exact, SIM-DMS: null, DPS-N (literal): null, PnP-OneBit: null}}
  cifar10_cubic:
    - {rows: {SIM-DMS: null}}
    - {dataset.limit: 20, only: sim_dm}
  cifar10_constants: [{dataset.limit: 20}]
