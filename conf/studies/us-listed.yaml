# Bankruptcy of US listed firms, 1999 to 2018, from 16 ratios.
name: us-listed
data:
  path: american_bankruptcy.csv
  id: company_name
  time: year
  origin: >-
    Lombardo, Pellegrino et al. (2022), github.com/sowide/bankruptcy_dataset, CC BY 4.0,
    in the layout of its Kaggle edition.
# The label is 'failed' in every year of a firm that ever fails; only its last row is a default.
outcome: {final_period_of: status_label = 'failed', horizon_months: 12}
features:
  leverage: X17 / X10
  roa: X6 / X10
  ebit_assets: X12 / X10
  retained: X15 / X10
  working_capital: (X1 - X14) / X10
  current_ratio: X1 / X14
  quick_ratio: (X1 - X5) / X14
  turnover: X9 / X10
  market_leverage: X8 / X17
  margin: X6 / X9
  coverage: X4 / X17
  receivable_days: 365 * X7 / X9
  long_debt: X11 / X10
  size: ln(X10)
  market_size: ln(X8)
  income_market: X6 / (X8 + X17)
split: {test_from: 2015}
# The file has implausibly few bankruptcies before 2003, so a pooled level would be too low.
# The ratios also tell more in later years, so the validation folds set each model's slope.
specifications:
  scorecard: {model: logit, encoding: woe, calibration: {level: auto, slope: validated}}
  raw_logit: {model: logit, calibration: {level: auto, slope: validated}}
  # The settings below had the best validation AUC of those tried.
  regimes:
    model: smooth_transition
    encoding: woe
    transition: [leverage, market_leverage, size]
    shrinkage: 20
    calibration: {level: auto, slope: validated}
  gam: {model: gam, calibration: {level: auto, slope: validated}}
  boosted:
    model: xgboost
    calibration: {level: auto, slope: validated}
    l2: 30
    min_child_weight: 5
    column_share: 0.3
    monotone:
      leverage: increasing
      roa: decreasing
      ebit_assets: decreasing
      working_capital: decreasing
      current_ratio: decreasing
      quick_ratio: decreasing
      market_leverage: decreasing
      margin: decreasing
      coverage: decreasing
      income_market: decreasing
