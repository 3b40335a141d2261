# Shadow ratings: S&P's ratings of US companies, 2010-16, from their ratios and sectors.
name: agency-ratings
data:
  path: agency_ratings.csv
  id: CIK
  time: Rating Date
  frequency: year
  origin: >-
    Corporate credit ratings with financial ratios, by Kirtan Delwadia on Kaggle, through
    github.com/Amber-s-art/Markov-Credit-Dynamics; CC BY 4.0 by another project's account.
population:
  filters: {S&P's ratings: "\"Rating Agency\" LIKE 'Standard%'"}
outcome:
  rating: Rating
  # ILLUSTRATIVE round numbers, and no agency's. Put your own long-run default rates here.
  pds: {A: 0.001, BBB: 0.002, BB: 0.01, B: 0.05, CCC/C: 0.25}
# Binary Rating restates the target, so it is no feature. The file has no measure of size.
features:
  - Current Ratio
  - Long-term Debt / Capital
  - EBITDA Margin
  - Pre-Tax Profit Margin
  - Asset Turnover
  - ROA - Return On Assets
  - Sector
subranges: [Sector]
validation: {folds: 5}
specifications:
  ordered_logit: {model: ordered_logit, winsorise: 0.05}
  ordered_probit: {model: ordered_probit, winsorise: 0.05}
  binned: {model: ordered_logit, encoding: woe, selection: forward}
  least_squares: {model: least_squares, winsorise: 0.05}
