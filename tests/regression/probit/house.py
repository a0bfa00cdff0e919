from sklearn_mono import HeteroskedasticProbit

VARIANTS = [HeteroskedasticProbit("cloglog", alpha=1.0, std_errors="sandwich")]
