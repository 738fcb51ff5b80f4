# The point-forecasting papers' protocol: standardized errors of a window at every test row
title: Long horizons, a window at every row
score: [mse_standardized, mae_standardized]
settings: {data.stride: 1, eval.constrain: false, eval.baseline: false}

rows:
  Last value: last_value
  DLinear: {model: dlinear, model.context: 96}
  PatchTST: {model: patchtst, model.context: 96}
  iTransformer: {model: itransformer, model.context: 96}
  N-HiTS: {model: nhits, model.context: 96}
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

notes:
  - Every window is scored. Some papers leave out a last, partial batch of them.
  - The context is 96 rows. The papers of DLinear and PatchTST use longer ones.
