"""The prediction-error method: a low-order model with dead times from a noisy log.

The model is the one whose one-step-ahead predictions have the smallest errors (Ljung, System
Identification: Theory for the User, 1999; Söderström and Stoica, System Identification, 1989).

`samples` scales the log, and `input_origin` tests it for feedback. `predictor` defines the model
structures, and `criterion` their prediction errors, gradients and BIC. `outputs` decides whether
the outputs are fitted together, or one by one and then `joined`. For one output of a stable plant,
`branch_search` is a quick search over sums of `branches`. The general `search` chooses the
structure: it takes initial estimates from `dead_times`, `long_arx` and `resonance`, and optimises
them with `refine`. `covariance` estimates the uncertainty of the parameters, which `coprime` and
`confidence_band` turn into an uncertainty set for the proof of robust stability. `nonlinearity`
estimates how much the plant's gain varies over the log. Measured disturbances act through `paths`,
which `path_search` chooses, and whose coefficients are parameters like the plant's.
"""
