format_version: 1
metric: psnr
ranges:
  step:
  - 0.01
  - 2.0
  tau:
  - 0.002
  - 1.0
settings:
  dataset:
    _target_: simdm_exp.data.cifar10.cifar10
    name: cifar10
    root: cifar10/test
    size: 32
    channels: 3
    limit: 10
    rate: 0.16276
    split: validation
    validation_root: validation/cifar10
    validation_limit: 8
    url: https://www.cs.toronto.edu/~kriz/cifar-10-python.tar.gz
    md5: c58f30108f718f92721af3b95e74349a
  model:
    _target_: simdm_exp.priors.compact.CompactPrior
    name: compact
    path: null
  measurement:
    _target_: simdm_exp.sensing.links.OneBit
    name: one_bit
    m: 1000
    sigma: 0.05
    threshold: 0
    flip: 0
  operator:
    _target_: simdm_exp.sensing.gaussian.GaussianOperator
    name: gaussian
    memory_gb: auto
  method:
    _target_: simdm_exp.methods.baselines.daps.Daps
    name: daps_n
    knows_link: true
    levels: 15
    ode_steps: 2
    langevin_steps: 40
    tau: 0.01
    step: 1.7
    row_space: true
    quantizer_gradient: probit
    probit_softness: 0.4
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
  method: DAPS-N (probit)
  dataset: cifar10
  shape:
  - 3
  - 32
  - 32
  measurement: one_bit
  noise: null
  operator: gaussian
  m: 1000
  complete: true
  count: 8
  diverged: []
  psnr:
    mean: 18.052386045455933
    std: 3.009167773295872
    margin: 2.689425521709706
  ssim:
    mean: 0.4835902638733387
    std: 0.0788178143286329
    margin: 0.07044296999917603
  lpips: null
  cosine:
    mean: 0.8504882231354713
    std: 0.05208225759749452
    margin: 0.0465482676609732
  psnr_fitted:
    mean: 18.951967358589172
    std: 2.877677930976679
    margin: 2.5719071395729722
  fid: null
  fd_dino: null
  not_computed:
    lpips: not requested (metrics.lpips=true)
    fid: not requested (metrics.fid=true)
    fd_dino: not requested (metrics.fd_dino=true)
  nfe: 30
  compact_nfe: 0
  seconds: 2.29582984299941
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
  - id: 00_airplane
    sha256: 9b7c8ebf2d0a1b2dcbadbfd686f4bc971156ca43dbd52f12d5c59db9049b1820
    label: null
    file: 00_airplane.png
  - id: 00_automobile
    sha256: 1bcb254575cbb02cf6dcc030dcf8086d1489ae07c685c3bc8dd21bb4c7da58f0
    label: null
    file: 00_automobile.png
  - id: 00_bird
    sha256: c7bc10dfb551143f22a7213a6eb726cbd3509c407875dfde1027211a16e6602c
    label: null
    file: 00_bird.png
  - id: 00_cat
    sha256: 8be8e727a42a0d6d0b42616e105d24bc3fa673981b3ca58dbb59907ebc6aa6e0
    label: null
    file: 00_cat.png
  - id: 00_deer
    sha256: cc8ade5e9004fae5f70e497f49ff8e5a3cd1a9afe10844e7fc8430769d6a18a9
    label: null
    file: 00_deer.png
  - id: 00_dog
    sha256: e52a161e81f4a185d4dc9c36836cb644875a410c4379df05a2f7f65f542af217
    label: null
    file: 00_dog.png
  - id: 00_frog
    sha256: 865166a431c14f4021d2eb8a10ba6b24f11cc7306ffcdcfc65cdd285bfc553d5
    label: null
    file: 00_frog.png
  - id: 00_horse
    sha256: ca7acf7b01f52f2f75c136cf1f1451179a562c48614aa1062a22494852b6acb4
    label: null
    file: 00_horse.png
  seeds: 1
