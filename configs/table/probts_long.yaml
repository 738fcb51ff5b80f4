# ProbTS's long horizons on ETT and Exchange, with TSFlow and the pretrained models
title: ProbTS, long horizons
score: [crps, nd]
settings: {eval.constrain: false}

rows:
  Last value: last_value
  iTransformer: {model: itransformer, model.context: 96}
  PatchTST: {model: patchtst, model.context: 96}
  DLinear: {model: dlinear, model.context: 96}
  Autoformer: {model: neuralforecast, model.name: autoformer, model.architecture: Autoformer, model.context: 96}
  CSDI: {model: csdi, model.random_masks: 0.0, model.context: 96}
  TimeGrad: {model: timegrad, model.context: 96}
  GRU-RealNVP: {model: gru_realnvp, model.context: 96}
  pretrained, context 96: {model: pretrained, model.fine_tune: false, eval.context: 96}
  TSFlow ‡: tsflow
  pretrained ‡: pretrained
  auto ‡: auto
  Chronos-2 ‡: chronos
columns:
  ETTm1 96: {data: ettm1, data.horizon: 96}
  ETTm1 192: {data: ettm1, data.horizon: 192}
  ETTm1 336: {data: ettm1, data.horizon: 336}
  ETTm1 720: {data: ettm1, data.horizon: 720}
  ETTm2 96: {data: ettm2, data.horizon: 96}
  ETTm2 192: {data: ettm2, data.horizon: 192}
  ETTm2 336: {data: ettm2, data.horizon: 336}
  ETTm2 720: {data: ettm2, data.horizon: 720}
  ETTh1 96: {data: etth1, data.horizon: 96}
  ETTh1 192: {data: etth1, data.horizon: 192}
  ETTh1 336: {data: etth1, data.horizon: 336}
  ETTh1 720: {data: etth1, data.horizon: 720}
  ETTh2 96: {data: etth2, data.horizon: 96}
  ETTh2 192: {data: etth2, data.horizon: 192}
  ETTh2 336: {data: etth2, data.horizon: 336}
  ETTh2 720: {data: etth2, data.horizon: 720}
  Exchange 96: {data: exchange_long, data.horizon: 96}
  Exchange 192: {data: exchange_long, data.horizon: 192}
  Exchange 336: {data: exchange_long, data.horizon: 336}
  Exchange 720: {data: exchange_long, data.horizon: 720}

source: Zhang et al. 2024 (ProbTS), the tables of microsoft/ProbTS at 66f826c
published:
  crps:
    iTransformer: [0.271±0.000, 0.301±0.000, 0.333±0.000, 0.376±0.000, 0.137±0.000, 0.161±0.000, 0.180±0.000, 0.211±0.000,
      0.321±0.000, 0.359±0.000, 0.388±0.000, 0.408±0.000, 0.177±0.000, 0.203±0.000, 0.243±0.000, 0.264±0.000,
      0.025±0.000, 0.036±0.000, 0.048±0.000, 0.076±0.000]
    PatchTST: [0.272±0.001, 0.295±0.001, 0.323±0.001, 0.353±0.001, 0.132±0.001, 0.157±0.001, 0.176±0.000, 0.205±0.001,
      0.328±0.003, 0.359±0.002, 0.384±0.002, 0.397±0.002, 0.177±0.000, 0.201±0.001, 0.240±0.001, 0.252±0.000,
      0.023±0.000, 0.034±0.000, 0.048±0.000, 0.072±0.000]
    DLinear: [0.282±0.002, 0.309±0.004, 0.338±0.008, 0.387±0.006, 0.138±0.000, 0.163±0.003, 0.188±0.001, 0.219±0.003,
      0.352±0.011, 0.393±0.001, 0.419±0.007, 0.502±0.029, 0.211±0.027, 0.238±0.028, 0.284±0.008, 0.307±0.000,
      0.024±0.000, 0.035±0.000, 0.048±0.001, 0.075±0.002]
    Autoformer: [0.388±0.001, 0.442±0.001, 0.429±0.000, 0.440±0.000, 0.158±0.000, 0.175±0.000, 0.191±0.000, 0.217±0.000,
      0.367±0.000, 0.392±0.000, 0.398±0.000, 0.433±0.000, 0.203±0.000, 0.226±0.000, 0.264±0.000, 0.287±0.000,
      0.032±0.000, 0.041±0.000, 0.056±0.000, 0.112±0.002]
    CSDI: [0.236±0.006, 0.291±0.025, 0.322±0.033, 0.448±0.038, 0.115±0.009, 0.147±0.008, 0.190±0.018, 0.239±0.035,
      0.437±0.018, 0.496±0.051, 0.454±0.025, 0.528±0.012, 0.164±0.013, 0.226±0.018, 0.274±0.022, 0.302±0.040,
      0.028±0.003, 0.045±0.003, 0.060±0.004, 0.143±0.020]
    TimeGrad: [0.522±0.105, 0.603±0.092, 0.601±0.028, 0.621±0.037, 0.427±0.042, 0.424±0.061, 0.469±0.049, 0.470±0.054,
      0.455±0.046, 0.516±0.038, 0.512±0.026, 0.523±0.027, 0.358±0.026, 0.457±0.081, 0.481±0.078, 0.445±0.016,
      0.068±0.003, 0.087±0.013, 0.074±0.009, 0.099±0.015]
    GRU-RealNVP: [0.383±0.053, 0.396±0.030, 0.486±0.032, 0.546±0.036, 0.319±0.044, 0.326±0.025, 0.449±0.145, 0.561±0.273,
      0.379±0.030, 0.425±0.019, 0.458±0.054, 0.502±0.039, 0.432±0.141, 0.625±0.170, 0.793±0.319, 0.539±0.090,
      0.071±0.006, 0.068±0.004, 0.072±0.002, 0.079±0.009]
  nd:
    iTransformer: [0.271±0.000, 0.301±0.000, 0.333±0.000, 0.376±0.000, 0.137±0.000, 0.161±0.000, 0.180±0.000, 0.211±0.000,
      0.321±0.000, 0.359±0.000, 0.388±0.000, 0.408±0.000, 0.177±0.000, 0.203±0.000, 0.243±0.000, 0.264±0.000,
      0.025±0.000, 0.036±0.000, 0.048±0.000, 0.076±0.000]
    PatchTST: [0.272±0.001, 0.295±0.001, 0.323±0.001, 0.353±0.001, 0.132±0.001, 0.157±0.001, 0.176±0.000, 0.205±0.001,
      0.328±0.003, 0.359±0.002, 0.384±0.002, 0.397±0.002, 0.177±0.000, 0.201±0.001, 0.240±0.001, 0.252±0.000,
      0.023±0.000, 0.034±0.000, 0.048±0.000, 0.072±0.000]
    DLinear: [0.282±0.002, 0.309±0.004, 0.338±0.008, 0.387±0.006, 0.138±0.000, 0.163±0.003, 0.188±0.001, 0.219±0.003,
      0.352±0.011, 0.393±0.001, 0.419±0.007, 0.502±0.029, 0.211±0.027, 0.238±0.028, 0.284±0.008, 0.307±0.000,
      0.024±0.000, 0.035±0.000, 0.048±0.001, 0.075±0.002]
    Autoformer: [0.388±0.001, 0.442±0.001, 0.429±0.000, 0.440±0.000, 0.158±0.000, 0.175±0.000, 0.191±0.000, 0.217±0.000,
      0.367±0.000, 0.392±0.000, 0.398±0.000, 0.433±0.000, 0.203±0.000, 0.226±0.000, 0.264±0.000, 0.287±0.000,
      0.032±0.000, 0.041±0.000, 0.056±0.000, 0.112±0.002]
    CSDI: [0.308±0.005, 0.377±0.026, 0.419±0.042, 0.578±0.051, 0.146±0.012, 0.189±0.012, 0.248±0.024, 0.306±0.040,
      0.557±0.022, 0.625±0.065, 0.574±0.026, 0.657±0.014, 0.214±0.018, 0.294±0.027, 0.353±0.028, 0.382±0.030,
      0.036±0.005, 0.058±0.005, 0.076±0.006, 0.173±0.020]
    TimeGrad: [0.645±0.129, 0.748±0.084, 0.759±0.015, 0.793±0.034, 0.525±0.047, 0.530±0.060, 0.566±0.047, 0.561±0.044,
      0.585±0.058, 0.680±0.058, 0.666±0.047, 0.672±0.015, 0.448±0.031, 0.575±0.089, 0.606±0.095, 0.550±0.018,
      0.079±0.002, 0.100±0.019, 0.086±0.008, 0.113±0.016]
    GRU-RealNVP: [0.488±0.058, 0.514±0.042, 0.630±0.029, 0.707±0.050, 0.413±0.059, 0.427±0.033, 0.580±0.169, 0.749±0.385,
      0.481±0.037, 0.531±0.018, 0.580±0.064, 0.643±0.046, 0.548±0.158, 0.766±0.223, 0.942±0.408, 0.688±0.161,
      0.091±0.009, 0.087±0.005, 0.091±0.002, 0.103±0.009]

notes:
  - A point forecast's crps is its nd. Scores are in the data's units, pooled over the windows, and not cut at zero.
  - ‡ marks a row that reads a longer context than the protocol's 96 rows. TimeGrad and the flows read lags from before
    their context, here as in ProbTS.
  - The networks are this project's or neuralforecast's, with their presets. ProbTS tunes its own for each data set.
  - The rows of pretrained, auto and Chronos-2 also learn from the validation range, and ETT is among the tasks that
    shaped pretrained. At a context of 96 it is not fine-tuned, and its spread is still calibrated on whole histories.
  - CSDI and TSFlow need a GPU on ETTm, and at the horizons 336 and 720.
