# The chain from one-year default rates to capital PDs, for US listed firms.
name: us-capital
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
scale: {grades: 10, pass_tests: true}
capital:
  # The file has implausibly few bankruptcies before 2003.
  since: 2003
  # The rows of the years whose following twelve months held a US recession.
  bad_years: [2000, 2001, 2007, 2008]
  # The amounts are examples, and not estimates.
  deficiencies:
    - category: A
      reason: Bankruptcy is narrower than the regulatory definition of default
      adjustment: 0.2
      relative: 0.1
    - {category: A, reason: The years before 2003 are unusable, relative: 0.05}
    - {category: B, reason: Listed firms have become fewer and larger, relative: 0.05}
  # The file has no loans, so each firm's liabilities stand in for the exposure.
  exposure: X17
specifications:
  scorecard: {model: logit, encoding: woe, calibration: {level: auto}}
