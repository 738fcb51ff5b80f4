# ProbTS's short horizons, with TSFlow and the pretrained models
title: ProbTS, short horizons
score: [crps, nd]
settings: {eval.constrain: false}

rows:
  Global mean: global_mean
  N-HiTS: nhits
  NLinear: {model: neuralforecast, model.name: nlinear, model.architecture: NLinear}
  DLinear: dlinear
  PatchTST: patchtst
  TimesNet: {model: neuralforecast, model.name: timesnet, model.architecture: TimesNet}
  iTransformer: itransformer
  GRU-RealNVP: gru_realnvp
  GRU-MAF: gru_maf
  Transformer-MAF: transformer_maf
  TimeGrad: timegrad
  CSDI: {model: csdi, model.random_masks: 0.0}
  TSFlow ‡: tsflow
  pretrained ‡: pretrained
  auto ‡: auto
  Chronos-2 ‡: chronos
columns:
  Exchange: exchange
  Solar: solar
  Electricity: electricity
  Traffic: traffic
  Wikipedia: wikipedia

source: Zhang et al. 2024 (ProbTS), the tables of microsoft/ProbTS at 66f826c
published:
  crps:
    Global mean: ["0.188", "1.403", "0.412", "0.540", "0.577"]
    N-HiTS: [0.012±0.000, 0.572±0.020, 0.074±0.003, 0.193±0.002, 0.332±0.011]
    NLinear: [0.010±0.000, 0.560±0.002, 0.083±0.002, 0.233±0.001, 0.321±0.001]
    DLinear: [0.012±0.001, 0.547±0.009, 0.076±0.003, 0.250±0.002, 0.412±0.001]
    PatchTST: [0.010±0.000, 0.496±0.002, 0.067±0.001, 0.202±0.001, 0.257±0.001]
    TimesNet: [0.011±0.001, 0.507±0.019, 0.071±0.002, 0.205±0.002, 0.304±0.002]
    iTransformer: [0.010±0.000, 0.496±0.000, 0.074±0.000, 0.158±0.000, 0.262±0.000]
    GRU-RealNVP: [0.016±0.003, 0.396±0.021, 0.055±0.002, 0.161±0.006, 0.282±0.003]
    GRU-MAF: [0.015±0.001, 0.386±0.026, 0.051±0.001, 0.131±0.006, 0.281±0.004]
    Transformer-MAF: [0.011±0.001, 0.400±0.022, 0.054±0.004, 0.129±0.004, 0.289±0.008]
    TimeGrad: [0.011±0.001, 0.359±0.011, 0.052±0.001, 0.164±0.091, 0.272±0.008]
    CSDI: [0.008±0.000, 0.366±0.005, 0.050±0.001, 0.146±0.012, 0.219±0.006]
  nd:
    Global mean: ["0.188", "1.403", "0.412", "0.540", "0.577"]
    N-HiTS: [0.012±0.000, 0.572±0.020, 0.074±0.003, 0.193±0.002, 0.332±0.011]
    NLinear: [0.010±0.000, 0.560±0.002, 0.083±0.002, 0.233±0.001, 0.321±0.001]
    DLinear: [0.012±0.001, 0.547±0.009, 0.076±0.003, 0.250±0.002, 0.412±0.001]
    PatchTST: [0.010±0.000, 0.496±0.002, 0.067±0.001, 0.202±0.001, 0.257±0.001]
    TimesNet: [0.011±0.001, 0.507±0.019, 0.071±0.002, 0.205±0.002, 0.304±0.002]
    iTransformer: [0.010±0.000, 0.496±0.000, 0.074±0.000, 0.158±0.000, 0.262±0.000]
    GRU-RealNVP: [0.020±0.003, 0.507±0.022, 0.073±0.003, 0.203±0.009, 0.330±0.003]
    GRU-MAF: [0.020±0.001, 0.492±0.027, 0.067±0.001, 0.165±0.009, 0.337±0.005]
    Transformer-MAF: [0.014±0.001, 0.503±0.022, 0.071±0.005, 0.165±0.006, 0.344±0.008]
    TimeGrad: [0.014±0.002, 0.445±0.023, 0.067±0.001, 0.201±0.115, 0.327±0.011]
    CSDI: [0.011±0.000, 0.484±0.008, 0.065±0.001, 0.176±0.013, 0.259±0.009]

notes:
  - A point forecast's crps is its nd. Scores are in the data's units, pooled over the windows, and not cut at zero.
  - ‡ marks a row that reads a longer context than the protocol's one horizon. TimeGrad and the flows read lags from before
    their context, here as in ProbTS.
  - The networks are this project's or neuralforecast's, with their presets. ProbTS tunes its own for each data set.
  - Transformer-MAF's preset has a context of four horizons for hourly and daily data.
  - CSDI needs a GPU on every set but Exchange. TSFlow and TimesNet need one on the last three.
