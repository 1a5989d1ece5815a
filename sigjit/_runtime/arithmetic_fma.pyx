include "arithmetic_baseline.pyx"
