# A simulated credit register that holds its own accounts, and a horizon of four periods.
name: annual
data: {path: data.csv, id: firm, time: quarter, simulated: true}
outcome: {days_past_due: days_past_due, horizon_months: 12}
accounts: {columns: [leverage], lag_months: 6}
features: [leverage, blocked_days]
split: {test_share: 0.2}
validation: {folds: 2}
specifications:
  static: {model: panel_probit}
