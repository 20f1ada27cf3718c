"""How the default estimator learns a curve's noise: its law, tails, correlation and outliers."""
