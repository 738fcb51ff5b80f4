# TimeGrad's denoising diffusion
name: diffusion
levels: 100
beta_start: 1.0e-4
beta_end: 0.1
blocks: 8
channels: 8
conditioning: 100
# Start as a sampler of standard normal values, and learn only the difference.
gaussian_start: false
# ddpm is the paper's sampler and visits every level; sde2, dpm2 and ddim visit at most sampler_steps.
# Of those, sde2 stays closest to ddpm.
sampler: ddpm
sampler_steps: 12
# Use the fused kernel on the CPU; it needs 8 channels.
kernel: true
