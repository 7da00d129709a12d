"""Road temperature and state, alerts, ice probability and salt."""
