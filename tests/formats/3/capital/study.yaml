# Simulated firms: capital PDs, lifetime PDs and each level.
name: capital
data: {path: data.csv, id: firm, time: year, missing: ["-"], simulated: true}
outcome: {flag: defaulted, horizon_months: 12}
features: [leverage, roa, industry]
split: {test_from: 2018}
validation: {folds: 2}
scale: {grades: 5}
capital:
  bad_years: [2012]
  deficiencies:
    - {category: A, reason: An example, relative: 0.05}
specifications:
  long_run:
    model: logit
    encoding: woe
    binning: {max_bins: 4}
    calibration: {level: long_run}
  lifetime:
    model: logit
    calibration: {level: point_in_time}
    lifetime: {months: 36}
