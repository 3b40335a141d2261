# The delinquency rate of US business loans on the Federal Reserve's stress-test variables.
name: us-business-loans
data:
  path: DRBLACBS.csv
  time: observation_date
  origin: Federal Reserve Board, series DRBLACBS at fred.stlouisfed.org.
# A stock of delinquent loans stands in for a default rate. It describes its own quarter.
outcome: {rate: DRBLACBS, unit: percent, horizon_months: 0}
macro:
  - path: fed_historic.csv
    time: Date
    origin: &fed Federal Reserve Board, domestic variables of the 2024 stress-test scenarios.
features:
  gdp_growth: '"Real GDP growth"'
  income_growth: '"Real disposable income growth"'
  unemployment: '"Unemployment rate"'
  credit_spread: '"BBB corporate yield" - "10-year Treasury yield"'
  share_prices: '"Dow Jones Total Stock Market Index (Level)"'
  house_prices: '"House Price Index (Level)"'
  property_prices: '"Commercial Real Estate Price Index (Level)"'
  volatility: '"Market Volatility Index (Level)"'
split:
  test_from: 2016
  windows: {calm: [2016, 2019], pandemic: [2020, 2023]}
# Each fold searches anew. Otherwise the specification that fits its search best would win.
validation: {nested: true}
specifications:
  linear:
    model: macro_linear
    signs: &signs
      gdp_growth: negative
      income_growth: negative
      unemployment: positive
      credit_spread: positive
      share_prices: negative
      house_prices: negative
      property_prices: negative
      volatility: positive
  dynamic: {model: macro_linear, own_lags: auto, signs: *signs}
  averaged: {model: macro_linear, own_lags: auto, average: true, signs: *signs}
  splines: {model: macro_gam, variables: significant, signs: *signs, clamp: true}
  splines_reset: {model: macro_gam, variables: reset, signs: *signs, clamp: true}
  splines_linear: {model: macro_gam, variables: linear, signs: *signs, clamp: true}
  splines_mixed: {model: macro_gam, variables: mixed, signs: *signs, clamp: true}
  trees: {model: macro_xgboost, variables: backward, signs: *signs}
  trees_linear: {model: macro_xgboost, variables: linear, signs: *signs}
backtest: {every: 4}
# The weights are an illustration: the Federal Reserve gives its scenarios no probabilities.
projection:
  anchor: true  # For the static models; those with own lags start from the last rate anyway.
  scenarios:
    baseline: {path: fed_baseline.csv, weight: 0.8, origin: *fed}
    severely_adverse: {path: fed_severely_adverse.csv, weight: 0.2, origin: *fed}
