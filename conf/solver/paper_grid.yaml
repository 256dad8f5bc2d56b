# The paper's pair on its own fixed grid: sampling starts at the point at or above t*, inversion at the one at or below.
defaults: [paper, _self_]
start: grid
