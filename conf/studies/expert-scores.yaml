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
# Such folds cannot choose a level, which stays pooled.
split: {test_share: 0.2}
validation: {by: obligor, folds: 10}
baseline: logit
specifications:
  logit: {model: logit, selection: {excluded: [TURNOVER]}}
  woe_logit: {model: logit, encoding: woe, selection: {excluded: [TURNOVER]}}
  probit: {model: probit, selection: {excluded: [TURNOVER]}}
  woe_probit: {model: probit, encoding: woe, selection: {excluded: [TURNOVER]}}
  linear: {model: linear, selection: {excluded: [TURNOVER]}}
  expert:
    model: expert
    weights:
      PRODUCT_DEMAND: 20
      OWNERS_MANAGEMENT: 10
      ACCESS_CREDIT: 10
      PROFITABILITY: 15
      SHORT_TERM_LIQUIDITY: 25
      MEDIUM_TERM_LIQUIDITY: 20
  # Two models: independent companies (0), and subsidiaries of a financial holding (1).
  segments:
    model: logit
    encoding: woe
    selection: {excluded: [TURNOVER]}
    segment_by: GROUP_FLAG
