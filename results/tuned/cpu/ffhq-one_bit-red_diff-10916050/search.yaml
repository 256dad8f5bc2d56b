format_version: 1
metric: psnr
ranges:
  weight:
  - 0.05
  - 100.0
  rate:
  - 0.01
  - 1.0
settings:
  dataset:
    _target_: simdm_exp.data.folders.ffhq
    name: ffhq
    root: data/ffhq
    size: 64
    channels: 3
    limit: 4
    rate: 0.125
    split: validation
    validation_root: photos256/train.zip
    validation_limit: 3
    url: hf://datasets/marcosv/ffhq-dataset@505f94e2ecc6db64e967e8e6c8e2c2079ea0876b/Part1
  model:
    _target_: simdm_exp.priors.compact.CompactPrior
    name: compact
    path: null
  measurement:
    _target_: simdm_exp.sensing.links.OneBit
    name: one_bit
    m: 1536
    sigma: 0.05
    threshold: 0
    flip: 0
  operator:
    _target_: simdm_exp.sensing.structured.StructuredOperator
    name: structured
  method:
    _target_: simdm_exp.methods.baselines._red_diff.RedDiff
    name: red_diff
    knows_link: true
    nfe: 100
    weight: 0.25
    rate: 0.1
    probit_softness: 0.3
    cap_norm: true
    true_norm: false
  solver:
    sampling: 1
    inversion: 2
    grid: time
    full_curvature: false
    start: exact
  metrics:
    lpips: false
    lpips_weights: data/vgg16_features.safetensors
    fid: false
    fid_weights: null
    fd_dino: false
    fd_dino_weights: null
  logger: null
  seed: 1000
  batch_size: auto
  device: auto
  precision: float32
  shard:
    index: 0
    count: 1
  output_dir: out/trials
summary:
  format_version: 1
  method: RED-diff (probit)
  dataset: ffhq
  shape:
  - 3
  - 64
  - 64
  measurement: one_bit
  noise: null
  operator: structured
  m: 1536
  complete: true
  count: 3
  diverged: []
  psnr:
    mean: 16.89297644297282
    std: 1.9608806943834356
    margin: 5.965853153527309
  ssim:
    mean: 0.32438041766484577
    std: 0.047592913341254595
    margin: 0.14479899748202874
  lpips: null
  cosine:
    mean: 0.8422619303067526
    std: 0.03154683444321382
    margin: 0.09597880950638074
  psnr_fitted:
    mean: 17.910250981648762
    std: 1.262677282129809
    margin: 3.8416131724851335
  fid: null
  fd_dino: null
  not_computed:
    lpips: not requested (metrics.lpips=true)
    fid: not requested (metrics.fid=true)
    fd_dino: not requested (metrics.fd_dino=true)
  nfe: 100
  compact_nfe: 0
  seconds: 3.407268318000206
  sign: null
  side_information:
  - link
  prior:
    name: compact
    sha256: ec793504e1c676a9c9a690c0eb8b0dfcd6a92ecdc59b17659c0bb175e77b6fee
  own_prior: false
  outside: {}
  method_weights: null
  revision: 1
  precision:
    network: float32
    tf32: false
  metric_variants:
    psnr: torchmetrics; per image, on floats clipped to [0, 1]; capped at 100 dB
    ssim: torchmetrics; 11x11 Gaussian window, sigma 1.5; the 5-pixel border is left
      out
    cosine: between the unclipped estimate and the image, both in [-1, 1]
    psnr_fitted: PSNR after the least-squares scalar gain in [-1, 1]
    lpips: null
  versions:
    simdm: 0.2.0
    python: 3.11.7
    torch: 2.14.1
    numpy: 2.4.6
    pillow: 13.0.0
    torchmetrics: 1.9.0
    lpips: 0.1.4
    diffusers: 0.43.0
  hardware:
  - AMD EPYC, 1 threads
  images:
  - id: n01440764
    sha256: 062bc13bca561834b08c3e7750a0a6509bd4405966a21f696191171c72a8420a
    label: null
    file: n01440764.jpg
  - id: n01443537
    sha256: ff7725fda08607e4d4fe06d68c90cda3956bc3e627e6822330346e59b985e4ae
    label: null
    file: n01443537.jpg
  - id: n01484850
    sha256: c980b9f489f91c30872b74c7b81b58650ffe730c2504b696fa316b44722910e4
    label: null
    file: n01484850.jpg
  seeds: 1
