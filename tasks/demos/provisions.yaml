# The rules of a simulated bank, for `obligor provision --rules`.
simulated: true
weights: {upside: 0.2, baseline: 0.55, downside: 0.25}
probation_months: 6
