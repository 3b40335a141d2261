# Default within a year of a credit officer's assessment, from six scores (90 is best).
name: expert-scores
data:
  path: expert_scores.xls
  id: CUSTOMER_ID
  time: ASSESSMENT_YEAR
  categorical: [GROUP_FLAG]
  origin: >-
    Course data of the HSBC Quants Academy, github.com/MatMgl/corporate-credit-risk-pd,
    licence unknown.
outcome: {flag: DEFAULT_FLAG}
# Three quarters of the defaults fall in the last year, so the file is split by obligor.
split: {test_share: 0.2}
validation: {by: obligor, folds: 10}
specifications:
  logit: {model: logit}
  woe_logit: {model: logit, encoding: woe}
