# Simulated agency ratings: each model of a rating.
name: rating
data: {path: data.csv, id: firm, time: year, simulated: true}
outcome: {rating: rating, pds: {BBB: 0.002, B: 0.04}}
features: [leverage, roa, size, sector]
validation: {folds: 2}
scale: {grades: 5}
specifications:
  ordered_logit: {model: ordered_logit, encoding: woe, binning: {max_bins: 4}}
  ordered_probit: {model: ordered_probit, calibration: {central_tendency: 0.01}}
  least_squares: {model: least_squares}
