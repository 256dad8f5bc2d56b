_target_: simdm_exp.methods.back_projection.BackProjection
name: back_projection
