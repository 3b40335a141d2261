# A simulated credit register, with the accounts in a second file.
name: arrears
data: {path: data.csv, id: firm, time: quarter, simulated: true}
outcome: {days_past_due: days_past_due, threshold: 90}
accounts: {path: accounts.csv, time: year}
features: [leverage, blocked_days]
split: {test_share: 0.2}
validation: {folds: 2}
specifications:
  panel_probit: {model: panel_probit, dynamic: true}
  panel_tobit: {model: panel_tobit, dynamic: true}
  transition_pd: {model: transition_pd, dynamic: true, classes: [30, 60]}
  population: {model: panel_tobit, prediction: population, calibration: platt}
  pooled: {model: panel_probit, pooled: true, means: running}
