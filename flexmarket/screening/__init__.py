"""Screening the hubs' nominations against their meter history, before a market opens."""
