# A study of a simulated monthly default rate. Copy it, and point it at your own files.
# The simulator drives the rate by unemployment 3 months earlier, more steeply above 6.5%, by GDP
# growth 6 months earlier, and by the growth of house prices 9 months earlier.
name: simulated-macro
data: {path: simulated_rates.csv, time: month, simulated: true}
outcome: {defaults: defaults, performing: performing, horizon_months: 12}
macro:
  - {path: simulated_monthly.csv, time: month}
  - {path: simulated_quarterly.csv, time: quarter}

split:
  test_from: 2020
  windows: {early: [2020, 2021], late: [2022, 2023]}
specifications:
  linear:
    model: macro_linear
    signs: &signs {unemployment: positive, gdp_growth: negative, house_prices: negative}
  splines: {model: macro_gam, variables: significant, signs: *signs}
  mixed: {model: macro_gam, variables: mixed, signs: *signs}
  trees: {model: macro_xgboost, variables: linear, signs: *signs, trials: 15}

# For `obligor project` on this file.
projection:
  scenarios:
    upside: {path: simulated_upside.csv, weight: 0.2}
    baseline: {path: simulated_baseline.csv, weight: 0.55}
    downside: {path: simulated_downside.csv, weight: 0.25}
