# The paper's checkpoints, sizes and 100 images. It needs a GPU.
paper_models: true
# For the time estimate only: DPS's FFHQ network, at the paper's 1.96 s for 50 evaluations on an RTX 4090.
operations_per_pixel: 5900000
seconds_per_megapixel: 0.6
seconds_per_billion_entries: 0.002
datasets:
  cifar10: {folder: cifar10/test, blocks: [{}]}
  ffhq: {folder: ffhq, blocks: [{metrics.fid: true, metrics.fd_dino: true}]}
  imagenet: {folder: imagenet, blocks: [{}]}
tables:
  # The automatic step was tuned at 32x32. At 128x128 half of it does better: see docs/baselines.md.
  ffhq_cubic: &cubic [{rows: {DPS-N: {method.step: 0.04}}}]
  imagenet_cubic: *cubic
