# The paper's CIFAR-10 tables with its own checkpoint, on as many images as a CPU allows.
paper_models: true
all: [cifar10_one_bit, cifar10_cubic]
# For the time estimate only: that network on two cores of a 2 GHz x86 processor.
operations_per_pixel: 11800000
seconds_per_megapixel: 180
seconds_per_billion_entries: 0.1
datasets:
  cifar10: {folder: cifar10/test, blocks: [{dataset.limit: 6}]}
tables:
  cifar10_one_bit:
    - {only: sim_}
    - {dataset.limit: 1, m: [1000], rows: {DPS-N (probit): null, PnP-OneBit: null}}
