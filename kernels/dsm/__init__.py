"""Demand-side management: planning devices against prices, and prices that steer them."""
