# Simulated firms with ordered grades, percent signs and dates of default that `score` reads too.
name: graded
data:
  {path: data.csv, id: firm, time: year, ordered: {class: [low, middle, high]}, percent: roa, simulated: true}
outcome: {default_date: defaulted_on}
checks: {strict: true}
features: [rating, class, roa]
split: {test_from: 2017}
validation: {folds: 2}
specifications:
  scorecard: {model: logit, encoding: woe, calibration: {slope: validated}}
  recent: {model: logit, half_life_months: 30, calibration: {level: point_in_time}}
