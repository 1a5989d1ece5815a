py.extension_module('_xla', '_xla.pyx', kwargs: extension, subdir: 'sigjit/jax')
