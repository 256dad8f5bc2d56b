_target_: simdm_exp.experiment.loggers.WeightsAndBiases
name: wandb
project: simdm
entity: null
mode: online # or offline
