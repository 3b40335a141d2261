# Point-in-time and through-the-cycle models of US listed firms, each with and without Merton's
# distance to default.
name: pit-ttc
data:
  path: american_bankruptcy.csv
  id: company_name
  time: year
  origin: >-
    Lombardo, Pellegrino et al. (2022), github.com/sowide/bankruptcy_dataset, CC BY 4.0,
    in the layout of its Kaggle edition.
# The label is 'failed' in every year of a firm that ever fails; only its last row is a default.
outcome: {final_period_of: status_label = 'failed', horizon_months: 12}
population:
  filters:
    # The file's bankruptcies of 1999 to 2002 are implausibly few for a recession.
    from 2003: year >= 2003
    # In millions: about where the Basel framework ends small and medium-sized enterprises.
    sales of 50 million: X9 >= 50
macro:
  - path: fed_historic.csv
    time: Date
    origin: Federal Reserve Board, historic domestic data of the 2024 stress-test scenarios.

features:
  size: ln(X10)
  asset_growth: {change: X10, relative: true}
  leverage: X17 / X10
  coverage: X4 / X17
  receivable_days: 365 * X7 / X9
  quick_ratio: (X1 - X5) / X14
  working_capital: (X1 - X14) / X10
  roa: X6 / X10
  margin: X6 / X9
  equity_return: {macro_change: Dow Jones Total Stock Market Index (Level), relative: true}
  unemployment_change: {macro_change: Unemployment rate}
  credit_spread: '"BBB corporate yield" - "10-year Treasury yield"'
  # The file has no equity volatility, so it is estimated from up to five annual market values.
  distance:
    merton: solved
    equity: X8
    short_debt: X14
    long_debt: X11
    rate: '"3-month Treasury rate" / 100'
categories:
  size: [size, asset_growth]
  leverage: [leverage]
  coverage: [coverage]
  efficiency: [receivable_days]
  liquidity: [quick_ratio, working_capital]
  profitability: [roa, margin]
  stock market: [equity_return]
  economy: [unemployment_change, credit_spread]

split: {test_from: 2015}
backtest: {choose: first}
specifications:
  pit: &pit
    model: logit
    philosophy: pit
    calibration: {level: auto}
    distance_to_default: false
    winsorise: gap
    screening: {min_iv: 0}
    selection: &search
      method: exhaustive
      required: [leverage]
      # Twelve annual values are too few for a macro variable to pass the tests in every fold.
      forced: [equity_return]
      signs:
        size: negative
        asset_growth: negative
        leverage: positive
        coverage: negative
        receivable_days: positive
        quick_ratio: negative
        working_capital: negative
        roa: negative
        margin: negative
        equity_return: negative
        unemployment_change: positive
        credit_spread: positive
        distance: negative
  pit_merton:
    <<: *pit
    distance_to_default: true
    selection: {<<: *search, forced: [equity_return, distance]}
  ttc:
    <<: *pit
    philosophy: ttc
    selection: {<<: *search, forced: []}
  ttc_merton:
    <<: *pit
    philosophy: ttc
    distance_to_default: true
    selection: {<<: *search, forced: [distance]}
