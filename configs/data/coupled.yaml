# A simulation of eight series whose joint law is known
defaults: [_common, _self_]

name: coupled
kind: simulator
horizon: 12
windows: 100
steps: 6000
seed: 0
