defaults:
  - _self_
  - model: compact # a data set replaces this with the paper's model, unless you name one
  - dataset: demo
  - measurement: one_bit
  - noise: gaussian
  - operator: gaussian
  - method: sim_dmis
  - solver: paper
  - metrics: default
  - logger: none
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

dataset:
  split: test # or validation: other images, for tuning
  validation_root: null # a folder of those; if null, they are images that the test split leaves
  validation_limit: null # how many; as dataset.limit if null

seed: 0
seeds: 1 # draws of A and y, from seed upwards, whose scores are pooled
samples: 1 # draws of a sampler, whose mean is scored
batch_size: auto
device: auto # a GPU, if one works
precision: float32 # of the network; bfloat16, float16, or auto for bfloat16 where it pays
output_dir: outputs
shard:
  index: 0
  count: 1

hydra:
  # Records are named by their settings, so that a run can be resumed. Hydra keeps no folder.
  run:
    dir: .
  output_subdir: null
  sweep:
    dir: ${output_dir}/sweeps/${now:%Y%m%d-%H%M%S-%f}
  callbacks:
    briefing:
      _target_: simdm_exp.commands._briefing.SweepBriefing
    summary:
      _target_: simdm_exp.experiment.sweep.SweepSummary
  help:
    template: |
      Recover images from y = f(Ax) with a diffusion prior, and score them.

        python run.py method=sim_amp dataset=folder dataset.root=DIR measurement.m=1000
        python run.py -m method.c_s=50,55,60 method.c_s_prime=50,55
        python run.py experiment=cifar10_one_bit profile=cpu
        python run.py tune method=dps_l method.nfe=100 trials=12 output_dir=OUT
        python run.py predict measurement=cubic m=1000,4000 target=30
        python run.py verify data=DIR
        python run.py doctor

      == Choices (group=choice) ==

      $APP_CONFIG_GROUPS
      == Settings (key=value) ==

      $CONFIG
