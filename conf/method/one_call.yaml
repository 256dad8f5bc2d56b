# A control that is not in the paper: one call of the denoiser on the scaled back-projection.
_target_: simdm_exp.methods._one_call.OneCall
name: one_call
