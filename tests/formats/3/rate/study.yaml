# A simulated monthly default rate.
name: rate
data: {path: data.csv, time: month, simulated: true}
outcome: {defaults: defaults, performing: performing, horizon_months: 12}
macro:
  - {path: monthly.csv, time: month}
  - {path: quarterly.csv, time: quarter, lag_months: 1}
split: {test_from: 2020}
specifications:
  macro_linear:
    model: macro_linear
    terms: &terms
      - {feature: unemployment, transform: difference, lag_months: 3}
      - {feature: gdp_growth, lag_months: 6}
      - {feature: house_prices, transform: growth, lag_months: 9}
  macro_gam: {model: macro_gam, terms: *terms, splines: 6, clamp: true}
  macro_xgboost: {model: macro_xgboost, terms: *terms, trials: null, trees: 5, fill: carry}
  dynamic: {model: macro_linear, terms: *terms, own_lags: 1, seasonal: true, average: true}
