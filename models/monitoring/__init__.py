"""ChampionReview a model in use: its development reference, the decision, and its successor."""
