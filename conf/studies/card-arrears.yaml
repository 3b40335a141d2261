# Three months late or more, a month ahead, on 30,000 credit-card accounts over six months.
name: card-arrears
data:
  path: card_arrears.csv.gz
  id: account
  time: month
  origin: >-
    Yeh, Default of Credit Card Clients, UCI Machine Learning Repository 350, CC BY 4.0; reshaped
    to one row per account and month, with days past due as 30 times the months late.
outcome: {days_past_due: days_past_due, threshold: 60, exposure: billed}
features:
  limit: ln(credit_limit)
  utilisation: billed / credit_limit
  payment: ln(1 + paid)
split: {test_from: 2005-08}
specifications:
  static_probit: {model: panel_probit, calibration: {level: auto}}
  dynamic_probit: {model: panel_probit, dynamic: true, calibration: {level: auto}}
  # Days come in steps of 30 and jump from 0 to 60, far from a normal curve: left as they are,
  # the tobit's probabilities are four times the default rate of the training rows.
  static_tobit: {model: panel_tobit, calibration: {method: platt, level: auto}}
  dynamic_tobit: {model: panel_tobit, dynamic: true, calibration: {method: platt, level: auto}}
  static_pd: {model: transition_pd, calibration: {level: auto}}
  dynamic_pd: {model: transition_pd, dynamic: true, calibration: {level: auto}}
