# Simulated firms: each default-flag model, encoding, calibration and feature form.
name: flag
data: {path: data.csv, id: firm, time: year, missing: ["-"], simulated: true}
outcome: {flag: defaulted, horizon_months: 12}
macro:
  - {path: macro.csv, time: year}
features:
  leverage: leverage
  roa: roa
  coverage: coverage
  industry: industry
  debt_service: coverage / leverage
  builder: CASE WHEN industry IN ('Construction', 'Trade') THEN ln(1 + liquidity) ELSE 0 END
  size_class: CASE WHEN size > 4 THEN 'large' ELSE 'small' END
  unemployment: unemployment
  earlier_roa: {lag: roa}
  leverage_growth: {change: leverage, relative: true}
  unemployment_change: {macro_change: unemployment}
  group_rate: {default_rate: floor(size), months: 36, min_rows: 2}
  solved: {merton: solved, equity: equity, debt: 100 * leverage, rate: 0.03}
  naive:
    {merton: naive, equity: equity, short_debt: 60 * leverage, long_debt: 80 * leverage, volatility: 0.4}
split: {test_from: 2018}
validation: {folds: 2}
specifications:
  logit:
    model: logit
    encoding: woe
    features: [debt_service, coverage, industry]
    screening: &all {min_iv: 0, max_correlation: 1}
    binning: {max_bins: 4, unseen: worst, variables: {coverage: {special: [-999]}}}
  probit: {model: probit, features: [leverage, coverage, industry], screening: *all}
  linear: {model: linear, features: &two [leverage, roa]}
  expert: {model: expert, weights: {coverage: 30, roa: 70}}
  smooth_transition:
    {model: smooth_transition, features: *two, transition: leverage, shrinkage: 5, bootstrap: 0}
  gam: {model: gam, features: [leverage, coverage], splines: 5}
  xgboost: {model: xgboost, features: [leverage, coverage], trees: 4, depth: 2, learning_rate: 0.5}
  segmented: {model: logit, features: *two, segment_by: size_class, calibration: platt}
  mean:
    model: logit
    features: *two
    undersampling: {ratio: 2}
    calibration: {method: mean, central_tendency: 0.03}
  prior: {model: logit, features: *two, undersampling: {ratio: 2}, calibration: prior}
  bins: {model: logit, features: *two, calibration: {method: bins, bins: 5}}
  platt: {model: logit, features: *two, l2: 100, calibration: platt}
  isotonic: {model: logit, features: *two, calibration: isotonic}
  history:
    model: logit
    features: [builder, earlier_roa, leverage_growth, group_rate]
    winsorise: 0
    screening: *all
  economy: {model: logit, features: [roa, unemployment, unemployment_change], screening: *all}
  merton: {model: logit, features: [solved, naive], screening: *all}
