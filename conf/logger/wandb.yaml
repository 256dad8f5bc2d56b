_target_: simdm_exp.experiment.loggers.WeightsAndBiases
name: wandb
project: simdm
entity: null
mode: null # online, offline or disabled; WANDB_MODE or else online if null
group: null # the sweep or the table if null
tags: [] # beside the names of the method, data set, measurement, operator and model
