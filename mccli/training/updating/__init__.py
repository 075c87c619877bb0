"""`update`: new ratings, features and removals applied to a model, without a full fit."""
