"""Use a network: forecasts, responses to shocks, and lagged drivers for other models."""
