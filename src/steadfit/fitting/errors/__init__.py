"""The standard errors of one curve's fit."""
