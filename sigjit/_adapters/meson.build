py.extension_module('xla', 'xla.pyx', c_args: strict, kwargs: extension, subdir: 'sigjit/_adapters')
