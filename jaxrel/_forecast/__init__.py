"""Forecasts of failures and costs, replacement budgets, and backtests."""
