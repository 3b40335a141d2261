"""The six scores of expert_scores.xls, with their weights in percent."""

EXPERT_WEIGHTS = {
    "PRODUCT_DEMAND": 20,
    "OWNERS_MANAGEMENT": 10,
    "ACCESS_CREDIT": 10,
    "PROFITABILITY": 15,
    "SHORT_TERM_LIQUIDITY": 25,
    "MEDIUM_TERM_LIQUIDITY": 20,
}
