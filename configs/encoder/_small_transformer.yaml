# transformer_maf's, as in its authors' example. A file of its own, so that another encoder can take its place.
defaults: [transformer, _self_]

width: 16
heads: 4
