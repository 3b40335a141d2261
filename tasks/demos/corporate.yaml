# A study of a simulated corporate portfolio. Copy it, and point it at your own file.
name: simulated-corporate
data: {path: simulated_firms.csv, id: firm, time: year, simulated: true}
outcome: {flag: defaulted, horizon_months: 12}
macro:
  - {path: simulated_macro.csv, time: year}

# The file's true_pd is the PD that the simulator used. It is no feature.
features:
  leverage: leverage
  roa: roa
  liquidity: liquidity
  coverage: coverage
  size: size
  industry: industry
  unemployment: unemployment
  # roa_change: {change: roa}  # A feature may look back, but such a model has no SQL export.

split: {test_from: 2020}
specifications:
  scorecard: {model: logit, encoding: woe, calibration: {level: auto}}
  balanced:
    model: logit
    encoding: woe
    undersampling: {ratio: 1, draws: 5}
    binning: {method: quantile}
    calibration: {method: bins, level: auto}
  raw_logit: {model: logit, calibration: {level: auto}}
