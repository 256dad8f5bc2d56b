# Random signs, a fast orthogonal transform and subsampling. Not part of the paper.
_target_: simdm_exp.sensing.structured.StructuredOperator
name: structured
