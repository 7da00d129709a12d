"""Road temperature and state from the weather: a heat balance, and the skin of Del Vecchio et al. (2020)."""
