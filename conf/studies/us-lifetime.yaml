# Five-year PDs of US listed firms, tested on the rows that can be followed that far.
name: us-lifetime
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
# The file has implausibly few bankruptcies before 2003.
population: {filters: [year >= 2003]}
split: {test_from: 2012}
# Most firms that leave the file without failing can no longer fail as listed firms.
specifications:
  scorecard: {model: logit, encoding: woe, lifetime: &five_years {months: 60, exits: competing}}
  gam: {model: gam, lifetime: *five_years}
