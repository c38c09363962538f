"""What the lagged models leave in their residuals: hidden factors, and links inside a step."""
