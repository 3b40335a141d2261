# The rules of a simulated bank. The demo runs, for the second quarter:
#   obligor provision simulated_facilities_q2.csv --curves simulated_curves_q2.csv \
#     --rules rules.yaml --previous q1 --out q2
simulated: true
weights: {upside: 0.2, baseline: 0.55, downside: 0.25}
stage_2_flags: [watch_list]
low_credit_risk: 0.003
probation_months: 6
