# The paper's checkpoints, sizes and 100 images. It needs a GPU.
paper_models: true
# For the time estimate only: guessed from the paper's timings on an RTX 4090.
seconds_per_megapixel: 0.06
seconds_per_billion_entries: 0.002
datasets:
  cifar10: {folder: cifar10/test, blocks: [{}]}
  ffhq: {folder: ffhq, blocks: [{metrics.fid: true}]}
  imagenet: {folder: imagenet, blocks: [{}]}
