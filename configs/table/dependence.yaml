# Which models learn the dependence of a simulation whose joint law is known
title: Dependence across series and steps
score: [variogram_path, energy_path, crps, crps_sum]
against: True marginals
settings: {eval.num_samples: 50}

rows:
  True law: true_law
  True marginals: {model: true_law, model.dependence: false}
  VAR: var
  DeepAR: {model: deepar, trainer.max_steps: 2000}
  GP-Copula: {model: gp_copula, trainer.max_steps: 2000}
  GRU-MAF: gru_maf
  TimeGrad: timegrad
  NKF: nkf
  CSDI: csdi
  TSFlow: tsflow
  auto: auto
columns:
  Coupled: coupled

notes:
  - The first two rows have the same marginals, so their crps is the same. In the second, the cells are independent.
  - The law is a Gaussian VAR(1), so VAR has the right form and only estimates its coefficients.
