"""The methods of the four papers, and where to find each of them.

Each entry gives the place in the paper, the public name and the module. A quoted name alone is a
``method`` of ``fit``. Modules are in this package unless their path starts with another. The page
"Departures from the papers" of the documentation says where and why we differ.

Brockwell, Davis and Yang (2007), Continuous-time Gaussian autoregression
    - Section 2, Phillips's (1959) estimator: ``"arma"``, in `arma`.
    - (4.3) and section 5, the Girsanov estimators of ``CAR`` and ``CTAR``: ``"girsanov"``, in
      `least_squares` and `regression`. Section 6, an unknown threshold: `partition`.
    - (4.5), Arató's matrix: ``cov_type="arato"``, in `numerics.linear`.

Hyndman (1992), Continuous Time Threshold Autoregressive Models
    - 2.2, 2.3 and 2.5, stationarity, covariances and the sampled process: ``CARProcess``'s
      ``isstationary``, ``acovf``, ``derivative_acovf`` and ``to_arma``, in `numerics.linear`.
    - 3.1.2 to 3.1.4, ``"yule_walker_derivative"``, and 3.1.5, ``"yule_walker"``: in `yule_walker`.
    - 3.2, the Kalman likelihood: ``CAR``'s ``"mle"``, in `engines.kalman`.
    - 3.3.3 and 6.4.2, the choice of order and regimes: ``select_order``, in `ctarmodels.selection`.
    - 4.2 to 4.4, the stationary law: ``CTARProcess.stationary``, in `engines.diffusion.stationary`.
    - 4.5.1, a boundary layer: ``transition="linear"``, in `engines.moments`.
    - 4.6.1, 4.6.2 and (5.2.2), ``simulate``'s ``scheme="binary"`` and ``"euler"``: in
      `engines.diffusion.paths` and `engines.state_paths`. 4.5.2 and the rest of 4.6, the schemes
      ``"telegraph"``, ``"vertex"``, ``"exponential"``, ``"exponential_vertex"`` and ``"lattice"``:
      in `chains`.
    - 6.2, Method A: ``"piecewise"``, in `filters`.
    - 6.2 and 6.3, Methods B and B1, ``"hyndman"``, and B2, ``"min_mse"``: in `hyndman`.
    - 6.5 and chapter 7, highest density regions: ``hdr``, in `numerics.hdr`.

Su and Chan (2015), Quasi-likelihood estimation of a threshold diffusion process
    - Theorem 1 and (3), the stationary law: ``ThresholdDiffusionProcess.stationary``, as above.
    - Section 3 and (8), the quasi-likelihood and sigma: ``"qmle"``, in `least_squares` and
      `partition`. Section 7 proposes ``"weighted"``.
    - Theorem 4 and (7): ``threshold_conf_int`` with ``"su_chan"``, ``"su_chan_continuous"`` or
      ``"su_chan_printed"``, in `threshold_law`.
    - Theorem 5: ``cov_type="sandwich"``, in `inference.covariance`.
    - Section 4, the block bootstrap: ``bootstrap(method="regenerative")``, in
      `inference.bootstrap`.

Tong and Yeung (1991), Threshold autoregressive modelling in continuous time
    - Section 2, the crossing filter: ``"tong_yeung"``, in `filters`.
    - Section 2, NAIC and NBIC: ``select_order``'s ``"naic"`` and ``"nbic"``.
    - Section 2, and Hyndman's 6.4.1, tests on arranged innovations: ``test_linearity`` with
      ``"cusum"``, ``"reverse_cusum"`` or ``"f"``, in `inference.hypotheses.linearity`.
    - Section 3, Kolmogorov's test: ``test_normality("ks")``, in `inference.hypotheses.residuals`.
"""
