# Simulated firms by fiscal year, with default dates, a gap before the horizon and a given master scale.
name: dated
data: {path: data.csv, id: firm, time: year, simulated: true}
outcome: {default_date: defaulted_on, gap_months: 6}
population: {filters: {not tiny: size > 1}}
features: [leverage, roa]
scale: {grades: {A: 0.05, B: 0.1, C: 0.2, D: 1}, floor: 0.03}
split: {test_share: 0.2}
validation: {folds: 2, by: obligor}
specifications:
  ttc: {model: logit, philosophy: ttc, winsorise: gap}
