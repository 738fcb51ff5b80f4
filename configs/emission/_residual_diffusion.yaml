# timegrad_plus's. A file of its own, so that another emission can take its place.
defaults: [diffusion, _self_]

blocks: 4
gaussian_start: true
