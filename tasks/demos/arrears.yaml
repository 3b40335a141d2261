# A study of a simulated quarterly credit register. Copy it, and point it at your own files.
name: simulated-arrears
# A firm has a row for each lender; the one furthest past due counts.
data: {path: simulated_register.csv, id: firm, time: quarter, simulated: true}
outcome: {days_past_due: days_past_due, threshold: 90}
accounts: {path: simulated_accounts.csv, time: year}
features: [size, liquidity, leverage, cash_flow, turnover, blocked_days, lenders, industry]

split: {test_from: 2023Q1}
specifications:
  static_probit: {model: panel_probit}
  dynamic_probit: {model: panel_probit, dynamic: true}
  static_tobit: {model: panel_tobit}
  # The register was drawn from this model: days past due 0.85, sigma_u 35, sigma_e 70.
  dynamic_tobit: {model: panel_tobit, dynamic: true}
  static_pd: {model: transition_pd}
  dynamic_pd: {model: transition_pd, dynamic: true}
