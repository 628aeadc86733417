"""How the laws run through time: nodes, autoregressive lags and independent noise."""
