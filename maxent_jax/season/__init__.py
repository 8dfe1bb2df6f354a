"""The daily or weekly pattern in volatility: its calendar, its scales and their estimation."""
